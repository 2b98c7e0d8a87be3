"""What an MQTT 5 broker tells us, and brokers that speak only 3.1.1."""

import asyncio
import signal

import pytest
from amqtt.broker import Broker

from daq.core.errors import OxydaqError
from testbed.network import Subscriber
from testbed.support import Mosquitto, eventually, free_port
from tests.feed.station import Station, config_for, estimate_at

CONNACK_5 = b"\x20\x06\x00\x00\x03\x21\x00\x02"  # accepted, with a Receive Maximum of 2


@pytest.fixture
def guarded(tmp_path):
    """A broker that lets the tank write its status and readings, and no more."""
    (rules := tmp_path / "acl").write_text(
        "topic read #\ntopic write oxydaq/+/status\ntopic write oxydaq/pilot/reading/#\n"
    )
    with Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {rules}\n") as broker:
        yield broker


async def test_a_refused_publish_is_shown_and_stays_owed(tmp_path, guarded):
    config = config_for(tmp_path, guarded.port)
    with Subscriber(guarded.port) as scada:
        async with Station(config) as station:
            await station.connected()
            station.estimate(estimate_at(1))
            await station.connected(False)
            health = station.feed.health()
            assert health.reason.endswith("oxydaq/pilot/estimate: not authorized")
            assert health.sent == 1  # the status
            station.poll(2)
            [poll] = await eventually(lambda: scada.json("oxydaq/pilot/reading/do1"))
            assert poll["historical"] is False
        async with Station(config) as station:
            await eventually(lambda: "not authorized" in station.feed.health().reason)
            assert station.feed.health().backlog
            (tmp_path / "acl").write_text("topic readwrite #\n")
            guarded.process.send_signal(signal.SIGHUP)

            def first_has_arrived():
                station.estimate(estimate_at(5))
                return estimate_at(1) | {"historical": True} in scada.json("oxydaq/pilot/estimate")

            await eventually(first_has_arrived, timeout_s=30)
            await station.connected()


async def test_a_replay_that_is_refused_stops(tmp_path, guarded):
    async with Station(config_for(tmp_path, guarded.port, timeout="1 s"), replay=True) as replay:
        await replay.connected()
        replay.poll(1)
        await replay.connected(False)
        with pytest.raises(OxydaqError, match="not authorized"):
            await replay.feed.wait_for_capacity()
    assert replay.feed.health().dropped


@pytest.mark.parametrize("keys", [{"timeout": "5 min"}, {"timeout": "1 s", "username": "tank"}])
async def test_amqtt_is_reached(tmp_path, caplog, keys):
    """It never answers an MQTT 5 CONNECT that has a will or a user name."""
    port = free_port()
    anyone = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    listener = {"type": "tcp", "bind": f"127.0.0.1:{port}"}
    broker = Broker({"listeners": {"default": listener}, "plugins": anyone})
    await broker.start()
    async with Station(config_for(tmp_path, port, **keys)) as station:
        await station.connected()
        station.poll(1)
    await broker.shutdown()
    # amqtt runs in this loop, and logs an error of its own when we reset a connection.
    caplog.records[:] = [each for each in caplog.records if "/amqtt/" not in (each.exc_text or "")]
    assert station.writer.state("feed")["readings"]["tail"][1] > 1000  # acknowledged


async def first_report(tmp_path, caplog, serve, polls=0):
    """What the feed says of a mock broker, once it has something to say against it."""

    async def accept(reader, writer):
        try:
            await serve(await reader.read(500), reader, writer)
        except ConnectionError:
            pass
        finally:
            writer.close()

    async with await asyncio.start_server(accept, "127.0.0.1", 0) as server:
        port = server.sockets[0].getsockname()[1]
        async with Station(config_for(tmp_path, port, timeout="1 s")) as station:
            if polls:
                await station.connected()
                station.poll(*range(polls))
            await eventually(lambda: "WARNING" in caplog.text)
            return station.feed.health().reason


@pytest.mark.parametrize("answer_to_5", [b"", b"\x20\x02\x00\x01", b"\x20\x03\x00\x84\x00"])
async def test_each_way_to_turn_down_mqtt_5_leads_to_3_1_1(tmp_path, caplog, answer_to_5):
    async def serve(connect, reader, writer):
        writer.write(answer_to_5 if b"MQTT\x05" in connect else b"\x20\x02\x00\x04")

    assert "bad user name or password" in await first_report(tmp_path, caplog, serve)


async def test_a_hang_up_does_not_cost_a_broker_its_mqtt_5(tmp_path):
    versions = []

    async def serve(reader, writer):
        connect = await reader.read(500)
        versions.append(connect[connect.index(b"MQTT") + 4])
        if len(versions) == 1:
            writer.write(CONNACK_5)
            await reader.read(500)
        writer.close()

    async with (
        await asyncio.start_server(serve, "127.0.0.1", 0) as server,
        Station(config_for(tmp_path, server.sockets[0].getsockname()[1])) as station,
    ):
        await eventually(lambda: len(versions) >= 4 and "hung up" in station.feed.health().reason)
    assert set(versions) == {5}


async def test_no_more_is_in_flight_than_the_broker_allows(tmp_path, caplog):
    unanswered = bytearray()

    async def serve(connect, reader, writer):
        writer.write(CONNACK_5)
        if b"online" in await reader.read(500):
            writer.write(b"\x40\x02\x00\x01")  # PUBACK of the first message
            while data := await reader.read(5000):
                unanswered.extend(data)

    assert await first_report(tmp_path, caplog, serve, polls=10) == "no answer within 1 s"
    assert unanswered.count(b"reading/do1") == 2


@pytest.mark.parametrize(
    ("packet", "reason"),
    [
        (b"\xe0\x01\x8e", "it ended the connection: session taken over"),
        (b"\xe0\x01\x7f", "it ended the connection: reason code 127"),
    ],
)
async def test_the_brokers_reason_for_a_disconnect_is_shown(tmp_path, caplog, packet, reason):
    async def serve(connect, reader, writer):
        writer.write(CONNACK_5)
        if b"online" in await reader.read(500):
            writer.write(packet)

    assert await first_report(tmp_path, caplog, serve) == reason
