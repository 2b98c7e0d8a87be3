"""A replay can neither pass for the live tank nor disturb it."""

import asyncio

import pytest

from daq.core.errors import OxydaqError
from daq.core.session import Timeline
from testbed.network import retained
from testbed.support import eventually
from tests.feed.station import Station, alarm, config_for, estimate_at


async def test_a_replay_keeps_apart_from_the_live_tank(tmp_path, mosquitto, scada):
    (elsewhere := tmp_path / "replay").mkdir()
    shared = {"port": mosquitto.port, "commands": True, "client_id": "pilot"}
    executed = []
    async with Station(config_for(tmp_path, **shared)) as live:
        await live.connected()
        async with Station(config_for(elsewhere, **shared), executed.append, replay=True) as replay:
            await replay.feed.wait_for_capacity()
            scada.publish("oxydaq/pilot~replay/command", b'{"command": "end"}')
            replay.feed.start_session(1, Timeline())
            replay.poll(1)
            replay.estimate(estimate_at(1))
            replay.feed.send_alarm(*alarm("low-do", True))
        assert replay.writer.state("feed") is None
        await eventually(lambda: len(scada.on("oxydaq/pilot~replay/#")) == 5)
        assert [heard.json["online"] for heard in scada.on("oxydaq/pilot/#")] == [True]
        assert set(retained(mosquitto.port)) == {"oxydaq/pilot/status"}
    assert all(payload["replay"] is True for payload in scada.json("oxydaq/pilot~replay/#"))
    [poll] = scada.json("oxydaq/pilot~replay/reading/do1")
    assert (poll["time"], poll["elapsed_s"]) == (None, 1)
    assert executed == []


async def test_a_killed_replay_leaves_nothing_retained(tmp_path, mosquitto, relay, scada):
    async with Station(config_for(tmp_path, relay.port), replay=True):
        await eventually(lambda: scada.heard)
        relay.state = "down"
        await eventually(lambda: len(scada.on("oxydaq/pilot~replay/status")) == 2)
    assert scada.heard[-1].json["online"] is False
    assert retained(mosquitto.port) == {}


async def test_a_flat_out_replay_waits_for_the_broker(tmp_path, relay, scada):
    relay.state = "down"
    async with Station(config_for(tmp_path, relay.port, timeout="1 min"), replay=True) as replay:
        await eventually(lambda: relay.connections)
        relay.state = "up"
        for number in range(600):
            await replay.feed.wait_for_capacity()
            replay.poll(number)
    await eventually(lambda: len(scada.on("oxydaq/+/reading/do1")) == 600)
    values = [poll["values"]["do"]["value"] for poll in scada.json("oxydaq/+/reading/do1")]
    assert values == list(range(600))
    assert replay.feed.health().dropped == 0


async def test_a_replay_with_no_broker_says_so(tmp_path, relay):
    relay.state = "down"
    async with Station(config_for(tmp_path, relay.port, timeout="1 s"), replay=True) as replay:
        with pytest.raises(OxydaqError, match=f"the broker at 127.0.0.1:{relay.port}"):
            await replay.feed.wait_for_capacity()


@pytest.mark.parametrize("turns", range(10))
async def test_a_stop_just_as_the_link_drops_is_not_lost(tmp_path, turns):
    dropped = asyncio.Event()

    async def accept_and_hang_up(reader, writer):
        await reader.read(200)
        writer.write(b"\x20\x03\x00\x00\x00")  # CONNACK
        if b"online" in await reader.read(200):
            dropped.set()
        writer.close()

    async with await asyncio.start_server(accept_and_hang_up, "127.0.0.1", 0) as server:
        station = Station(config_for(tmp_path, server.sockets[0].getsockname()[1]), replay=True)
        with station.writer:
            running = asyncio.create_task(station.feed.run())
            await dropped.wait()
            for _ in range(turns):
                await asyncio.sleep(0)
            running.cancel()
            await asyncio.wait([running], timeout=10)
            assert running.cancelled()
