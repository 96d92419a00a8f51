import pytest

from benchmarks.accuracy.__main__ import main
from benchmarks.accuracy.sweep import _assign


def test_one_row_runs_and_those_with_no_data_are_named(capsys, monkeypatch):
    monkeypatch.delenv("CTBN_DATA", raising=False)
    main(["shapes", "labelled", "--seeds", "1", "--jobs", "1"])
    printed = capsys.readouterr()
    assert "Skipped, since CTBN_DATA is not set: labelled" in printed.err
    row = "Simulated exports, two statistics | Exactly the true graph | 1.00 | 0.00 (every pair)"
    assert row in printed.out


def test_a_swept_constant_reaches_what_is_derived_from_it(tmp_path):
    (file := tmp_path / "constants.py").write_text("A, B = 1, 2\nC = 10 * B\n")
    _assign(file, "B", "3")
    exec(file.read_text(), found := {})
    assert found["C"] == 30
    with pytest.raises(SystemExit, match="no constant D"):
        _assign(file, "D", "3")
