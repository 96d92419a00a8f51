import shutil
from contextlib import closing
from pathlib import Path

import pytest

from ctbn_stream.bridges.alerts import Alert, Ledger, apply
from ctbn_stream.bridges.sampler import ReadPosition
from ctbn_stream.bridges.state_file import StateFile
from ctbn_stream.config.load import make_config
from ctbn_stream.errors import CtbnError

FIXTURES = Path(__file__).with_name("fixtures")


@pytest.fixture
def config(tmp_path):
    return make_config({"state_dir": str(tmp_path)})


@pytest.fixture
def state_file(config):
    with closing(StateFile(config, "prometheus", ReadPosition)) as state_file:
        yield state_file


def test_format_1_of_a_position_is_read(state_file):
    assert state_file.load() is None
    shutil.copy(FIXTURES / "prometheus-1.json", state_file.path)
    assert state_file.load() == ReadPosition(1_700_000_010_000, {"web-1": {"cpu": "busy"}})


def test_format_1_of_a_ledger_still_knows_its_alert(config):
    with closing(StateFile(config, "alertmanager", Ledger)) as state_file:
        shutil.copy(FIXTURES / "alertmanager-1.json", state_file.path)
        ledger = state_file.load()
    labels = {"instance": "web-1", "alertname": "Full"}
    resolved = Alert("resolved", labels, "2023-11-14T22:13:20Z", "2023-11-14T22:14:20Z")
    events, _ = apply(ledger, [resolved], 1_700_000_100 * 10**6, config)
    assert events == [(1_700_000_060 * 10**6, "web-1", "Full", "off")]


@pytest.mark.parametrize(
    ("text", "words"), [('{"format":1,"st', "damaged"), ('{"format":2,"state":{}}', "newer")]
)
def test_a_file_that_cannot_be_read_is_not_silently_dropped(state_file, text, words):
    state_file.path.write_text(text)
    with pytest.raises(CtbnError, match=words):
        state_file.load()


def test_a_failed_save_keeps_the_one_before(state_file, caplog):
    state_file.save(ReadPosition(1))
    state_file.path.with_suffix(".tmp").mkdir()
    state_file.save(ReadPosition(2))
    assert state_file.load() == ReadPosition(1)
    assert "cannot save" in caplog.text


def test_two_bridges_cannot_share_it(config, state_file):
    with pytest.raises(CtbnError, match="its own state_dir"):
        StateFile(config, "prometheus", ReadPosition)
