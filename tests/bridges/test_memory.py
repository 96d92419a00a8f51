import shutil
from contextlib import closing
from pathlib import Path

import pytest

from ctbn_stream.bridges.alerts import Alert, Ledger, apply
from ctbn_stream.bridges.memory import Memory
from ctbn_stream.bridges.sampler import Position
from ctbn_stream.config.load import make_config
from ctbn_stream.errors import CtbnError

FIXTURES = Path(__file__).with_name("fixtures")


@pytest.fixture
def config(tmp_path):
    return make_config({"state_dir": str(tmp_path)})


@pytest.fixture
def memory(config):
    with closing(Memory(config, "prometheus", Position)) as memory:
        yield memory


def test_format_1_of_a_position_is_read(memory):
    assert memory.load() is None
    shutil.copy(FIXTURES / "prometheus-1.json", memory.path)
    assert memory.load() == Position(1_700_000_010_000, {"web-1": {"cpu": "busy"}})


def test_format_1_of_a_ledger_still_knows_its_alert(config):
    with closing(Memory(config, "alertmanager", Ledger)) as memory:
        shutil.copy(FIXTURES / "alertmanager-1.json", memory.path)
        ledger = memory.load()
    labels = {"instance": "web-1", "alertname": "Full"}
    resolved = Alert("resolved", labels, "2023-11-14T22:13:20Z", "2023-11-14T22:14:20Z")
    events, _ = apply(ledger, [resolved], 1_700_000_100 * 10**6, config)
    assert events == [(1_700_000_060 * 10**6, "web-1", "Full", "off")]


@pytest.mark.parametrize(
    ("text", "words"), [('{"format":1,"st', "damaged"), ('{"format":2,"state":{}}', "newer")]
)
def test_a_file_that_cannot_be_read_is_not_silently_dropped(memory, text, words):
    memory.path.write_text(text)
    with pytest.raises(CtbnError, match=words):
        memory.load()


def test_a_failed_save_keeps_the_one_before(memory, caplog):
    memory.save(Position(1))
    memory.path.with_suffix(".tmp").mkdir()
    memory.save(Position(2))
    assert memory.load() == Position(1)
    assert "cannot save" in caplog.text


def test_two_bridges_cannot_share_it(config, memory):
    with pytest.raises(CtbnError, match="its own state_dir"):
        Memory(config, "prometheus", Position)
