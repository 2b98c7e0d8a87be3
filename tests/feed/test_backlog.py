"""Store and forward, through a real database and a real broker."""

import asyncio
import contextlib
import shutil
import sqlite3

from daq.core.session import iso_time
from daq.store.writer import Writer
from drivers.reading import Reading
from testbed.support import eventually
from tests.feed.station import (
    AIR,
    CHANNELS,
    DO,
    START_UNIX_S,
    Station,
    config_for,
    estimate_at,
)


def numbers(scada, historical=None):
    """The numbers of the readings heard, each checked against the time that it came with."""
    polls = scada.json("oxydaq/pilot/reading/do1")
    found = [int(poll["values"]["do"]["value"]) for poll in polls]
    assert [poll["time"] for poll in polls] == [iso_time(START_UNIX_S + n) for n in found]
    pairs = zip(found, polls, strict=True)
    return [number for number, poll in pairs if historical in (None, poll["historical"])]


async def hear(scada, expected, historical=None):
    await eventually(lambda: set(numbers(scada, historical)) >= set(expected))


async def go_stale(station, *polls):
    """Makes these polls, and returns once the last has waited too long to go out live."""
    station.poll(*polls)
    await asyncio.sleep(1.05)


def log_without_a_feed(config, number):
    with Writer(config.storage) as writer:
        writer.open_session(CHANNELS, {}, started_unix_s=START_UNIX_S)
        writer.add_readings([Reading(DO, number, float(number))])


async def test_an_outage_is_made_good_with_the_same_payloads(tmp_path, relay, scada):
    async with Station(config_for(tmp_path, relay.port)) as station:
        await station.connected()
        station.poll(1)
        await hear(scada, [1])
        relay.state = "down"
        await station.connected(False)
        station.fail(AIR, 1.5)
        station.estimate(estimate_at(1.5))
        await go_stale(station, 2, 3)
        relay.state = "up"
        await hear(scada, [2, 3], historical=True)
        await eventually(lambda: scada.on("oxydaq/pilot/estimate"))
        await station.behind(False)
    assert numbers(scada, historical=False) == [1]
    assert scada.json("oxydaq/pilot/estimate") == [estimate_at(1.5) | {"historical": True}]
    assert scada.json("oxydaq/pilot/reading/air")[0] == {
        "time": "2026-03-09T08:00:01.500Z",
        "historical": True,
        "values": {
            "air_flow": {"value": None, "unit": "Nm3/h", "quality": "bad", "reason": "no reply"}
        },
    }


async def test_a_connection_that_hangs_is_given_up_and_made_good(tmp_path, relay, scada):
    async with Station(config_for(tmp_path, relay.port, timeout="1 s")) as station:
        await station.connected()
        relay.state = "hung"
        station.poll(1, 2, 3)
        await station.connected(False)
        assert station.feed.health().reason == "no answer within 1 s"
        assert relay.swallowed
        relay.state = "up"
        await hear(scada, [1, 2, 3], historical=True)
    assert numbers(scada, historical=False) == []


async def test_what_was_acknowledged_just_before_a_break_is_sent_again(tmp_path, relay, scada):
    async with Station(config_for(tmp_path, relay.port, overlap="5 min")) as station:
        await station.connected()
        station.poll(1, 2, 3)
        await hear(scada, [1, 2, 3])
        await asyncio.sleep(1.1)  # long enough for the cursor to move, if it were going to
        relay.state = "down"
        await station.connected(False)
        relay.state = "up"
        await hear(scada, [1, 2, 3], historical=True)


async def test_live_goes_first_and_a_drain_survives_an_outage(tmp_path, relay, scada):
    config = config_for(tmp_path, relay.port, backlog_rate="500 /s")
    relay.state = "down"
    async with Station(config) as station:
        station.poll(*range(1, 1201))
    relay.state = "up"
    async with Station(config) as station:
        await hear(scada, [50], historical=True)
        station.poll(5000)
        await hear(scada, [5000], historical=False)
        relay.state = "down"
        await station.connected(False)
        assert 1200 not in numbers(scada)
        relay.state = "up"
        await hear(scada, range(1, 1201), historical=True)


async def test_the_backlog_spans_sessions_and_restarts(tmp_path, relay, scada):
    config = config_for(tmp_path, relay.port)
    relay.state = "down"
    async with Station(config) as station:
        station.poll(10, 11)
        station.start_session()
        station.estimate(estimate_at(11), session=1)
        station.poll(1, 1, 2)
    async with Station(config) as station:
        station.poll(3)
    relay.state = "up"
    async with Station(config) as station:
        await hear(scada, [3])
        await eventually(lambda: scada.on("oxydaq/pilot/estimate"))
    assert numbers(scada, historical=True) == [10, 11, 1, 1, 2, 3]


async def test_only_what_a_feed_missed_is_owed(tmp_path, relay, scada):
    config = config_for(tmp_path, relay.port)
    log_without_a_feed(config, 1)
    async with Station(config) as station:
        await station.connected()
        station.poll(2)
    log_without_a_feed(config, 3)
    relay.state = "down"
    async with Station(config) as station:
        station.poll(4)
    log_without_a_feed(config, 5)
    relay.state = "up"
    async with Station(config) as station:
        await station.connected()
        await station.behind(False)
        station.poll(6)
    await hear(scada, [6])
    assert numbers(scada) == [2, 4, 6]


async def test_readings_that_reach_the_disk_late_are_not_skipped(tmp_path, relay, scada):
    config = config_for(tmp_path, relay.port)
    relay.state = "down"
    async with Station(config) as station:
        station.poll(1)
        assert station.writer.flush()
        with contextlib.closing(sqlite3.connect(config.storage.path)) as intruder:
            intruder.execute("BEGIN IMMEDIATE")
            await go_stale(station, 2, 3)
            relay.state = "up"
            await hear(scada, [1])
            station.poll(4)
            await hear(scada, [4], historical=False)
            await asyncio.sleep(0.3)  # time for the feed to conclude, wrongly, that it is done
            assert station.feed.health().backlog
        await hear(scada, [2, 3], historical=True)


async def test_the_database_as_a_crash_leaves_it_holds_the_cursor(tmp_path, relay, scada):
    (crashed := tmp_path / "crashed").mkdir()
    async with Station(config_for(tmp_path, relay.port)) as station:
        await station.connected()
        relay.state = "hung"
        station.poll(1, 2, 3)
        assert station.writer.flush()
        for name in ("tank.db", "tank.db-wal"):
            shutil.copy(tmp_path / name, crashed)
    relay.state = "up"
    async with Station(config_for(crashed, relay.port)):
        await hear(scada, [1, 2, 3], historical=True)
