"""What the feed is given, what it sends, and the formats that turn the one into the other."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, TypeAlias
from urllib.parse import quote

from daq.core.session import Json
from drivers.reading import Reading


class Poll(NamedTuple):
    """One device's readings at one instant."""

    unix_s: float | None  # None in the replay of a file with no dates
    readings: Sequence[Reading]


class Alarm(NamedTuple):
    name: str
    state: Json


Update: TypeAlias = Poll | Alarm | Json  # the last is an estimate


class Message(NamedTuple):
    topic: str
    payload: bytes
    qos: int = 1
    retain: bool = False


class LinkError(Exception):
    """The connection cannot be made or must be given up. The message says why."""


class HostOfflineError(LinkError):
    """The broker is well, but whoever needs our data has left it."""


class Format(Protocol):
    """A payload format. It does no I/O: each call returns what to publish, in order."""

    subscriptions: Sequence[str]
    awaiting: str  # what must happen before we may publish, if anything

    def will(self, connection: int) -> Message:
        """For the connection with this number, which is about to be made or to be ended."""

    def connected(self) -> list[Message]: ...

    def received(self, message: Message) -> list[Message]: ...

    def missed(self, update: Update) -> None:
        """Takes note of an update that could not be sent in time."""

    def live(self, update: Update) -> list[Message]: ...

    def history(self, updates: Sequence[Update]) -> list[Message]: ...

    def caught_up(self) -> list[Message]:
        """Asked for from time to time while no history is owed."""

    def retired(self, alarm: str) -> list[Message]:
        """Clears what an earlier run left at the broker for an alarm that no longer exists."""


def topic_level(name: str) -> str:
    """Any name as one topic level, in such a way that no two names share one."""
    return "".join(
        letter
        if letter.isprintable() and letter not in "/+#%~"
        else quote(letter, safe="", errors="surrogatepass").replace("~", "%7E")
        for letter in name
    )


def tank_level(name: str, replay: bool) -> str:
    """No live tank can have a replay's level, because `topic_level` leaves no "~"."""
    return topic_level(name) + ("~replay" if replay else "")
