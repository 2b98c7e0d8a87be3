"""Plays a driver against recorded bytes, with no port."""

from drivers.config import DeviceConfig
from drivers.device import Device
from drivers.instrument import DeviceError, Pause
from drivers.modbus.frames import RtuFramer
from drivers.text.lines import LineFramer


def whole(sent, reply):
    return [reply]


def byte_by_byte(sent, reply):
    return [bytes([byte]) for byte in reply]


def with_junk(sent, reply):
    """An adapter's echo, then noise on both sides."""
    noise = b"\x00\xfe\x03\r\n"
    return [sent, noise + reply + noise]


FEEDS = (whole, byte_by_byte, with_junk)


def crc(body):
    """Written from the definition, so that it does not share a mistake with the driver's."""
    value = 0xFFFF
    for byte in body:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return value.to_bytes(2, "little")


def frame(text):
    return bytes.fromhex(text) + crc(bytes.fromhex(text))


def exchange(framer, request, replies, feed=whole):
    sent = framer.begin(request, b"")
    reply = replies(sent)
    for piece in feed(sent, reply) if reply else ():
        if (result := framer.feed(piece)) is not None:
            return result
    return framer.conclude()


class Bench:
    """A device and what it answers. A request that is not listed meets silence."""

    def __init__(self, profile, script=None, feed=whole, latest=None, **keys):
        config = DeviceConfig.model_validate({"name": "x", "bus": "b", "profile": profile} | keys)
        self.device = Device(config, config.instrument(), latest or {})
        self.is_text = self.device.instrument.protocol == "text"
        self.framer = LineFramer() if self.is_text else RtuFramer()
        self.feed = feed
        self.sent = []
        self.paused_s = []
        self.script = {}
        self.answer(script or {})

    def answer(self, script):
        """Frames are hex or bytes, lines are text; a list is a reply for each time it is asked."""
        for request, replies in script.items():
            replies = replies if isinstance(replies, list) else [replies]
            self.script[self._bytes(request)] = [self._bytes(reply) for reply in replies]

    def poll(self, now_s=0.0):
        """The readings by channel name."""
        poll = self.device.instrument.poll(now_s, self.device.latest)
        try:
            step = next(poll)
            while True:
                step = self._take(poll, step)
        except StopIteration as end:
            readings = self.device.accept(end.value, now_s)
        except DeviceError as error:
            readings = self.device.fail(error.reason, str(error), now_s)
        return {reading.channel.name: reading for reading in readings}

    def values(self, now_s=0.0):
        """The values of a poll, all of which must be good."""
        readings = self.poll(now_s)
        assert [r for r in readings.values() if r.quality != "good"] == []
        return {name: reading.value for name, reading in readings.items()}

    def _take(self, poll, step):
        if isinstance(step, Pause):
            self.paused_s.append(step.seconds)
            return next(poll)
        try:
            reply = exchange(self.framer, step, self._reply, self.feed)
        except DeviceError as error:
            return poll.throw(error)
        return poll.send(reply)

    def _reply(self, sent):
        self.sent.append(sent)
        replies = self.script.get(sent, [b""])
        return replies.pop(0) if len(replies) > 1 else replies[0]

    def _bytes(self, given):
        if isinstance(given, bytes):
            return given
        return given.encode("latin-1") if self.is_text else bytes.fromhex(given)


def assert_flagged(reading, quality, words):
    assert (reading.quality, reading.value is None) == (quality, quality == "bad"), reading
    assert words in reading.reason
