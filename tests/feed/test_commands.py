import json

from hypothesis import given
from hypothesis import strategies as st

from daq.core.commands import AddMark, StartSession
from daq.core.errors import InputError
from daq.feed.commands import Commands
from daq.feed.messages import Message
from testbed.support import eventually
from tests.feed.station import Station, config_for

COMMAND, REPLY = "oxydaq/pilot/command", "oxydaq/pilot/command/reply"


def mark(text):
    return json.dumps({"command": "mark", "text": text}).encode()


class Daemon(list):
    def __call__(self, command):
        if command.command == "end":
            raise InputError("no named session is open")
        self.append(command)
        return "done"


async def test_commands_are_off_unless_asked_for(tmp_path, mosquitto, scada):
    daemon = Daemon()
    async with Station(config_for(tmp_path, mosquitto.port), daemon) as station:
        await station.connected()
        scada.publish(COMMAND, mark("air off"))
        station.poll(1)
        await eventually(lambda: scada.on("oxydaq/pilot/reading/do1"))
    assert daemon == scada.on(REPLY) == []


async def test_commands_are_checked_carried_out_and_answered(tmp_path, mosquitto, scada):
    daemon = Daemon()
    scada.publish(COMMAND, mark("left over from last week"), retain=True)
    exchanges = [
        (mark("air off"), True, "done"),
        (b"\xff not json", False, "bad command"),
        (b'{"command": "reboot"}', False, "bad command"),
        (b'{"command": "mark", "txt": "x"}', False, 'the nearest is "text"'),
        (mark("x") + b" " * 1_000_000, False, "over 4096 bytes"),
        (b'{"command": "end"}', False, "no named session is open"),
        (b'{"command": "start", "name": "run 2"}', True, "done"),
    ]
    async with Station(config_for(tmp_path, mosquitto.port, commands=True), daemon) as station:
        await station.connected()
        for payload, _, _ in exchanges:
            scada.publish(COMMAND, payload)
        await eventually(lambda: len(scada.on(REPLY)) == len(exchanges))
    assert daemon == [AddMark(text="air off"), StartSession(name="run 2")]
    for reply, (_, ok, words) in zip(scada.on(REPLY), exchanges, strict=True):
        assert (reply.json["ok"], reply.retain) == (ok, False)
        assert words in reply.json["message"]


def test_a_flood_of_commands_is_refused_until_it_ebbs():
    commands = Commands("oxydaq/pilot", daemon := Daemon())
    for now_s in [0.0] * 30:
        [reply] = commands.answer(Message(COMMAND, mark("flood")), now_s)
    assert len(daemon) == 20
    assert b"more than 20 commands" in reply.payload
    commands.answer(Message(COMMAND, mark("calm")), 1.5)
    assert daemon[-1].text == "calm"


@given(st.binary(min_size=1) | st.dictionaries(st.sampled_from(["command", "text"]), st.integers()))
def test_junk_gets_a_refusal(junk):
    payload = junk if isinstance(junk, bytes) else json.dumps(junk).encode()
    [reply] = Commands("oxydaq/pilot", Daemon()).answer(Message(COMMAND, payload), 0)
    assert json.loads(reply.payload)["ok"] is False
