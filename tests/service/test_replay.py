import pytest

from daq.config.file import parse_config
from daq.core.errors import InputError, OxydaqError
from daq.core.session import Mark, Recording, Timeline
from daq.recordings.replay import replay as estimates_of
from daq.service.replay_source import replay_through_daemon
from testbed.network import Subscriber
from testbed.support import free_port, wait_until
from tests.service.daemons import DO, reaeration

ITEMS = sorted([*reaeration(seconds=301), Mark(20.0, "air on")], key=lambda item: item.elapsed_s)
RUN = Recording("run.csv", (DO,), Timeline(), (0.0, 300.0), lambda: iter(ITEMS))


def replay(folder, speed=None, **tables):
    tank = {"tank": {"name": "pilot", "water": "clean"}}
    config, estimates = parse_config(tank | tables, folder / "config.toml"), []
    options = {"speed": speed, "publish": True, "web": False, "on_estimate": estimates.append}
    replay_through_daemon(RUN, config, config.settings, **options)
    assert estimates == [each.as_json() for each in estimates_of(RUN, config.settings, None)]
    return estimates


@pytest.mark.parametrize("speed", [None, 300])
def test_it_publishes_every_reading_and_estimate_marked_as_a_replay(tmp_path, mosquitto, speed):
    folder = tmp_path / "tank"
    folder.mkdir()
    with Subscriber(mosquitto.port) as scada:
        estimates = replay(folder, speed, mqtt={"port": mosquitto.port})
        wait_until(lambda: any(not status["online"] for status in scada.json("oxydaq/+/status")))
        readings, published = scada.json("oxydaq/+/reading/do1"), scada.json("oxydaq/+/estimate")
    assert len(readings) == 301
    assert [each["kla"] for each in published] == [each["kla"] for each in estimates]
    assert published[-1]["kla"]["value"] == pytest.approx(30, rel=0.02)
    assert all(each["replay"] for each in readings + published)
    assert list(folder.iterdir()) == []


def test_it_does_not_pretend_to_publish(tmp_path):
    with pytest.raises(InputError, match=r"\[mqtt\]"):
        replay(tmp_path)
    with pytest.raises(OxydaqError, match="cannot publish"):
        replay(tmp_path, mqtt={"port": free_port(), "timeout": "1 s"})
