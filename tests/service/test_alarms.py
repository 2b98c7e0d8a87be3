import pytest
from hypothesis import given
from hypothesis import strategies as st

from daq.config.file import parse_config
from daq.core.errors import InputError
from daq.service.alarms import Alarms
from daq.service.health_checks import disk_fault
from daq.store.writer import StoreHealth
from drivers.reading import Channel, Quality, Quantity, Reading

DO = Channel.of("do1", Quantity.DO)
TEMPERATURE = Channel.of("do1", Quantity.TEMPERATURE)
RIG = {
    "bus": [{"name": "bus", "port": "/dev/absent"}],
    "device": [{"name": "do1", "bus": "bus", "profile": "hamilton-visiferm"}],
}
LOW_DO = {"name": "low", "channel": "do1.do", "below": "2 mg/L"}


class Tank:
    def __init__(self, *tables):
        self.now_s, self.changes = 0, []
        configs = parse_config(RIG | {"alarm": list(tables)}).alarms
        self.alarms = Alarms(
            configs, [DO, TEMPERATURE], lambda: self.now_s, lambda: self.now_s, self.changes.append
        )

    def reads(self, *values, channel=DO):
        """One a second."""
        for value in values:
            quality = Quality.BAD if value is None else Quality.GOOD
            self.alarms.see_readings([Reading(channel, self.now_s, value, quality)])
            self.now_s += 1
        return self.history()

    def history(self):
        return [(change["since"], change["active"]) for change in self.changes]


def test_a_dip_shorter_than_the_delay_raises_nothing():
    assert Tank(LOW_DO | {"delay": "3 s"}).reads(1, 1, 1, 3, 1, 1, 1, 1, 1) == [(7, True)]


def test_it_clears_only_once_past_the_hysteresis():
    tank = Tank(LOW_DO | {"hysteresis": "500 ug/L"})
    assert tank.reads(2.1, 1.9, 2.1, 1.9, 2.4, 2.6, 2.1) == [(1, True), (5, False)]
    assert tank.changes[0]["reason"] == "do1.do went below 2 mg/L: 1.9 mg/L"


def test_hysteresis_in_fahrenheit_is_a_difference():
    hot = {"name": "hot", "channel": "do1.temperature", "above": "86 degF", "hysteresis": "9 degF"}
    assert Tank(hot).reads(29, 31, 26, 24, channel=TEMPERATURE) == [(1, True), (3, False)]


def test_a_bad_reading_neither_raises_nor_clears():
    assert Tank(LOW_DO).reads(None, 1, None, None, 3) == [(1, True), (4, False)]


def test_a_delay_runs_out_between_readings():
    tank = Tank(LOW_DO | {"delay": "1 min"})
    tank.reads(1)
    tank.now_s = 60
    tank.alarms.tick()
    assert tank.history() == [(60, True)]


@given(st.lists(st.floats(1.9, 2.19)))
def test_noise_within_the_hysteresis_never_makes_it_chatter(values):
    history = Tank(LOW_DO | {"hysteresis": "0.2 mg/L"}).reads(*values)
    assert len(history) == any(value < 2 for value in values)


def test_a_limit_on_an_estimate_says_what_the_figure_rests_on():
    tank = Tank({"name": "load", "estimate": "our", "above": "1 mg/L/min"})
    for value, status in ((None, "unavailable"), (59, "measured"), (61, "assumed")):
        tank.alarms.see_estimate({"our": {"value": value, "status": status}, "suspect_probes": {}})
    reasons = [change["reason"] for change in tank.changes]
    assert reasons == ["our went above 60 mg/L/h: 61 mg/L/h (assumed)"]


def test_a_suspect_probe_must_last_to_raise_and_be_gone_to_clear():
    tank = Tank()
    for tank.now_s in range(200):
        is_suspect = tank.now_s < 10 or 20 <= tank.now_s < 80 or 90 <= tank.now_s < 100
        tank.alarms.see_estimate({"suspect_probes": {"do1": "sticks"} if is_suspect else {}})
    assert tank.history() == [(50, True), (130, False)]
    assert tank.changes[0]["reason"] == "do1: sticks"


def test_a_disk_that_goes_from_nearly_full_to_failing_is_announced_each_time():
    tank, sound = Tank(), StoreHealth(True, "", 0, 0, 0, 0.0, 1.0, 5000.0, None)
    failing = sound._replace(ok=False, reason="the disk is full", free_mb=0.0)
    low, losing = sound._replace(free_mb=50.0), failing._replace(lost=3)
    for health in (sound, low, failing, losing, sound._replace(lost=3), sound):
        for _ in range(10):
            tank.now_s += 1
            tank.alarms.note("disk", disk_fault(health, bool(health.lost)), restate=True)
    expected = ["nearly full", "wait in memory", "full; some readings have been lost", "lost", ""]
    assert all(part in c["reason"] for part, c in zip(expected, tank.changes, strict=True))
    assert tank.history() == [(13, True)] * 4 + [(56, False)]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"channel": "do1.DO"},
            'alarm "low": there is no channel .* nearest is "do1.do"',
        ),
        ({"channel": None, "estimate": "KLA"}, 'the nearest is "kla"'),
        ({"estimate": "kla"}, "needs one of channel and estimate"),
        ({"below": None}, "needs below, above or both"),
        ({"below": 2}, "below: 2.0 needs a number and a unit"),
        ({"below": True}, "below: should be a number and a unit"),
        ({"below": "2 degC"}, "is not a unit of concentration"),
        ({"above": "1 mg/L"}, "above must exceed below"),
        ({"hysteresis": "-1 mg/L"}, "cannot be negative"),
        ({"channel": None, "estimate": "alpha"}, "should be a plain number"),
        ({"name": "disk"}, "built-in"),
        ({"name": "a/#"}, "letters, digits"),
    ],
)
def test_a_bad_alarm_is_refused_at_load(change, message):
    table = {key: value for key, value in (LOW_DO | change).items() if value is not None}
    with pytest.raises(InputError, match=message):
        Tank(table)


def test_two_alarms_cannot_share_a_name():
    with pytest.raises(InputError, match="two alarms"):
        Tank(LOW_DO, LOW_DO)
