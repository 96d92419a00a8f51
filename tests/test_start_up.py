"""What a command loads and compiles before it can work."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import ctbn_stream


@pytest.mark.parametrize("arguments", [["--help"], ["learn", "--help"], ["bridge", "--help"]])
def test_help_loads_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "ctbn_stream", *arguments]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numba", "numpy", "scipy", "pyarrow", "kafka", "flask"}


def test_a_second_run_compiles_nothing_even_from_a_read_only_install(tmp_path):
    package = tmp_path / "install/ctbn_stream"
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(ctbn_stream.__file__).parent, package, ignore=ignore)
    for module in list(package.rglob("__init__.py")):
        # Permissions do not bind root. A file in the cache folder's place binds everyone.
        (module.parent / "__pycache__").touch()
    events = [{"time": t, "variable": "xy"[t % 2], "state": t % 3} for t in range(50)]
    (tmp_path / "events.json").write_text(json.dumps(events))
    env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    env |= {"PYTHONPATH": str(package.parent), "NUMBA_DEBUG_CACHE": "1"}
    env |= {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    command = [sys.executable, "-m", "ctbn_stream", "learn", "events.json"]

    first, second = (
        subprocess.check_output(command, cwd=tmp_path, env=env, text=True) for _ in range(2)
    )
    assert f"data saved to '{tmp_path}" in first
    assert "data loaded from" in second
    assert "data saved to" not in second
