"""The default file and the manual's table come from the code. `make generated` rewrites them."""

from pathlib import Path

import pytest

from ctbn_stream.config import Config
from ctbn_stream.config.describe import default_yaml, reference_tables
from ctbn_stream.config.load import load_config

ROOT = Path(__file__).parents[2]
DEFAULTS, MANUAL = ROOT / "config/default.yaml", ROOT / "docs/configuration.md"
HEADING = "## Every key\n\n"


def test_the_default_file_holds_the_codes_defaults():
    assert load_config(DEFAULTS) == Config()
    assert DEFAULTS.read_text("utf-8") == default_yaml()


def test_the_manual_lists_every_key():
    assert MANUAL.read_text("utf-8").partition(HEADING)[2] == reference_tables()


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/*.yaml")), ids=lambda path: path.name)
def test_every_shipped_file_loads(path):
    assert (load_config(path) == Config()) == (path == DEFAULTS)


if __name__ == "__main__":
    DEFAULTS.write_text(default_yaml(), "utf-8")
    introduction = MANUAL.read_text("utf-8").partition(HEADING)[0]
    MANUAL.write_text(introduction + HEADING + reference_tables(), "utf-8")
