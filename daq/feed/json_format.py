"""The JSON format: a topic for each device, one for estimates and one for each alarm."""

from collections.abc import Sequence
from functools import lru_cache, partial

from pydantic_core import to_json

from daq.core.session import Json, iso_time
from daq.feed.messages import Alarm, Message, Poll, Update, topic_level

_encode = partial(to_json, inf_nan_mode="null")  # several times as quick as the json module


@lru_cache(maxsize=1024)
def _topic(root: str, kind: str, name: str) -> str:
    return f"{root}/{kind}/{topic_level(name)}"


class JsonFormat:
    subscriptions: Sequence[str] = ()
    awaiting = ""

    def __init__(self, root: str, tank: str, replay: bool) -> None:
        self._root = root
        self._tank = tank
        self._replay = replay

    def will(self, connection: int) -> Message:
        return self._status(online=False)

    def connected(self) -> list[Message]:
        return [self._status(online=True)]

    def received(self, message: Message) -> list[Message]:
        return []

    def missed(self, update: Update) -> None:
        pass

    def live(self, update: Update) -> list[Message]:
        return [self._update(update, historical=False)]

    def history(self, updates: Sequence[Update]) -> list[Message]:
        return [self._update(update, historical=True) for update in updates]

    def caught_up(self) -> list[Message]:
        return []

    def retired(self, alarm: str) -> list[Message]:
        return [Message(_topic(self._root, "alarm", alarm), b"", retain=True)]

    def _status(self, online: bool) -> Message:
        status = {"online": online, "tank": self._tank}
        return self._message(f"{self._root}/status", status, retain=True)

    def _update(self, update: Update, historical: bool) -> Message:
        if isinstance(update, Poll):
            topic = _topic(self._root, "reading", update.readings[0].channel.device)
            time = None if update.unix_s is None else iso_time(update.unix_s)
            poll: Json = {"time": time, "historical": historical, "values": _values(update)}
            if time is None:
                poll["elapsed_s"] = update.readings[0].elapsed_s
            return self._message(topic, poll)
        if isinstance(update, Alarm):
            topic = _topic(self._root, "alarm", update.name)
            return self._message(topic, update.state | {"historical": historical}, not historical)
        return self._message(f"{self._root}/estimate", update | {"historical": historical})

    def _message(self, topic: str, payload: Json, retain: bool = False) -> Message:
        if self._replay:
            return Message(topic, _encode(payload | {"replay": True}))
        return Message(topic, _encode(payload), 1, retain)


def _values(poll: Poll) -> Json:
    values = {}
    for channel, _, value, quality, reason in poll.readings:
        entry = {"value": value, "unit": channel.unit, "quality": str(quality)}
        values[channel.name] = entry
        if reason:
            entry["reason"] = reason
    return values
