"""Which stored rows the broker may not have. No I/O and no clock."""

from typing import NamedTuple, Self

from daq.core.session import Json
from daq.store.backlog import Position

MAX_GAPS = 50  # past this, neighbours are joined, which costs only duplicates


class Gap(NamedTuple):
    start: Position
    until: Position  # exclusive


class Checkpoint(NamedTuple):
    """The gaps are owed, and so is everything from `tail` on."""

    gaps: tuple[Gap, ...]
    tail: Position

    def as_json(self) -> Json:
        return {"gaps": [list(map(list, gap)) for gap in self.gaps], "tail": list(self.tail)}

    @classmethod
    def from_json(cls, saved: Json) -> Self:
        gaps = tuple(Gap(Position(*start), Position(*until)) for start, until in saved["gaps"])
        return cls(gaps, Position(*saved["tail"]))


class Cursor:
    """Follows one stream of rows, readings or estimates.

    `gaps` is hopeful: it leaves out whatever has been written to the connection. `confirmed` is
    an older checkpoint, all of which the broker is known to have. Only that one is saved, and it
    is what we go back to when a connection breaks.
    """

    def __init__(self, session: int, saved: Checkpoint | None = None, saved_session: int = 0):
        self.gaps: list[Gap] = []
        self._latest = Position(session, 0)
        self._is_missing = False
        if saved:
            # Sessions between the two ran with no feed, so nothing of theirs was missed.
            self.gaps = list(saved.gaps)
            self._owe(saved.tail, Position(saved_session + 1, 0))
            self._is_missing = True
        self.confirmed = self.checkpoint()

    def sent(self, position: Position) -> None:
        self._latest = position
        self._is_missing = False

    def missed(self, position: Position) -> None:
        self._latest = position
        self._owe(position, _after(position))
        self._is_missing = True

    def resent(self, until: Position) -> None:
        """The oldest gap has been sent up to here."""
        if until >= self.gaps[0].until:
            del self.gaps[0]
        else:
            self.gaps[0] = Gap(until, self.gaps[0].until)

    def checkpoint(self, is_final: bool = False) -> Checkpoint:
        # Until the stream ends, another device may yet be read in the same millisecond.
        return Checkpoint(tuple(self.gaps), _after(self._latest) if is_final else self._latest)

    def rewind(self) -> None:
        self.gaps = list(self.confirmed.gaps)
        self._is_missing = False
        if self.confirmed.tail <= self._latest:
            self._owe(self.confirmed.tail, _after(self._latest))
        self._is_missing = True

    def _owe(self, start: Position, until: Position) -> None:
        if self.gaps:
            last = self.gaps[-1]
            may_join = self._is_missing or len(self.gaps) >= MAX_GAPS
            if start <= last.until or (may_join and start.session == last.until.session):
                self.gaps[-1] = Gap(min(last.start, start), max(last.until, until))
                return
        self.gaps.append(Gap(start, until))


def _after(position: Position) -> Position:
    return Position(position.session, position.elapsed_ms + 1)
