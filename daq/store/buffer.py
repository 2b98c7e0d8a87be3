"""What waits in memory to be written, in the order in which it happened."""

from collections import deque
from collections.abc import Sequence
from threading import Lock
from typing import Any, NamedTuple, TypeAlias

from daq.core.session import Json
from daq.corrections.calibration import Calibration
from drivers.reading import Channel, Reading

BUFFER_READINGS = 100_000  # about 20 MB
_RESERVE = 10_000  # room for marks and events when there is none left for readings
_WEIGHT = 5  # of anything but a reading, in readings


class Opening(NamedTuple):
    session: int
    name: str
    channels: tuple[Channel, ...]
    snapshot: Json
    source: str | None = None
    span_ms: tuple[int, int] | None = None  # of an import
    is_blind: bool = False  # begun before the database, and so its calibrations, could be read


class Closing(NamedTuple):
    how: str


class Earlier(NamedTuple):
    estimate: Json | None


class Anchor(NamedTuple):
    elapsed_s: float
    unix_s: float


class ClockStep(NamedTuple):
    """It may bear on a session that has ended."""

    session: int
    anchor: Anchor
    step_s: float

    @property
    def text(self) -> str:
        way = "forward" if self.step_s > 0 else "back"
        return f"the clock was stepped {way} by {abs(self.step_s):.1f} s"


class BufferedPoll(NamedTuple):
    readings: Sequence[Reading]


class PackedEstimate(NamedTuple):
    session: int
    elapsed_ms: int
    packed: bytes


class LogEntry(NamedTuple):
    elapsed_s: float
    kind: str
    text: str
    data: Json | None = None


class Loss(NamedTuple):
    """What there was no room for, from one time to another."""

    from_s: float
    to_s: float
    readings: int
    others: int


Entry: TypeAlias = (
    Opening
    | Closing
    | Earlier
    | Anchor
    | ClockStep
    | BufferedPoll
    | PackedEstimate
    | LogEntry
    | Loss
)


def calibration_event(elapsed_s: float, calibration: Calibration) -> LogEntry:
    """Notes the instant from which a record applies, so that a replay can apply it too."""
    text = f"{calibration.channel}: calibration {calibration.id} ({calibration.method}) applies"
    return LogEntry(elapsed_s, "calibration", text, calibration.as_json())


def count_readings(entry: Entry) -> int:
    return len(entry.readings) if isinstance(entry, BufferedPoll) else 0


def _weight(entry: Entry) -> int:
    return count_readings(entry) or _WEIGHT


class Buffer:
    """Bounded. An entry leaves only once it is committed, so a failed write loses nothing."""

    def __init__(self, capacity: int) -> None:
        self.readings = 0
        self.lost = 0
        self._capacity = capacity
        self._weight = 0
        self._entries: deque[Entry] = deque()
        self._loss: Loss | None = None
        self._state: dict[str, Any] = {}
        self._lock = Lock()

    @property
    def is_filling(self) -> bool:
        return self._weight > self._capacity // 4

    def offer(self, entry: BufferedPoll | PackedEstimate | LogEntry, elapsed_s: float) -> None:
        """Keeps an entry if there is room, and otherwise counts it as lost."""
        readings = count_readings(entry)
        room = self._capacity + (_RESERVE if isinstance(entry, LogEntry) else 0)
        with self._lock:
            # Once full it stays full until something is written: one gap, not a sieve.
            is_full = self._loss is not None and not isinstance(entry, LogEntry)
            if not is_full and self._weight + (readings or _WEIGHT) <= room:
                self._append(entry)
                return
            loss = self._loss or Loss(elapsed_s, elapsed_s, 0, 0)
            self._loss = Loss(
                loss.from_s, elapsed_s, loss.readings + readings, loss.others + (not readings)
            )
            self.lost += readings

    def keep(self, entry: Entry) -> None:
        """For the rare, small entries without which the rest would be misread."""
        with self._lock:
            if isinstance(entry, Closing):
                self._end_loss()
            self._append(entry)

    def set_state(self, key: str, value: Any) -> None:
        with self._lock:
            self._state[key] = value

    def peek(self, weight: float) -> tuple[list[Entry], dict[str, Any], bool]:
        """The oldest entries, the state that has changed, and whether that is all."""
        batch = []
        with self._lock:
            for entry in self._entries:
                batch.append(entry)
                if (weight := weight - _weight(entry)) <= 0:
                    break
            return batch, dict(self._state), len(batch) == len(self._entries) and not self._loss

    def release(self, batch: list[Entry], state: dict[str, Any]) -> None:
        """Forgets what `peek` gave."""
        with self._lock:
            for entry in batch:
                self._entries.popleft()
                self._weight -= _weight(entry)
                self.readings -= count_readings(entry)
            for key, value in state.items():
                if self._state[key] is value:
                    del self._state[key]
            self._end_loss()

    def _append(self, entry: Entry) -> None:
        self._entries.append(entry)
        self._weight += _weight(entry)
        self.readings += count_readings(entry)

    def _end_loss(self) -> None:
        if self._loss:
            self._append(self._loss)
            self._loss = None
