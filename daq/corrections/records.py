"""Corrections: dated records on top of a session's data, and what they make of it."""

import heapq
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from enum import StrEnum
from operator import attrgetter
from typing import Self

from daq.core.notes import LEFT_OUT, Note
from daq.core.session import Correction, Item, Json, Mark, Timeline
from drivers.reading import Quality, Reading


class CorrectionKind(StrEnum):
    WITHDRAW_MARK = "withdraw-mark"
    RETIME_MARK = "retime-mark"
    WITHDRAW_ENTRY = "withdraw-entry"  # a reading entered by eye
    EXCLUDE = "exclude"
    EXCLUDE_RUN = "exclude-run"
    UNDO = "undo"  # of another correction: wholly, or of an exclusion from `from_s` on


EXCLUSIONS = (CorrectionKind.EXCLUDE, CorrectionKind.EXCLUDE_RUN)
_OF_MARKS = (CorrectionKind.WITHDRAW_MARK, CorrectionKind.RETIME_MARK)


@dataclass(frozen=True)
class CorrectionRecord:
    """Times are elapsed seconds. The SQL view `measurements` reads these fields too."""

    kind: CorrectionKind
    reason: str
    time: str  # when it was made
    subject: str = ""  # a mark's text, an entry as typed, or what is excluded
    from_s: float | None = None  # a mark's or an entry's own time
    to_s: float | None = None  # a mark's new time. An exclusion without it has no end
    channels: tuple[str, ...] = ()
    target: int | None = None  # the id of the mark, entry or correction
    probe: str = ""  # or other instrument, if it alone is excluded
    by: str = ""  # who made it
    id: int = 0  # given when it is stored

    def covers(self, elapsed_s: float) -> bool:
        first_s = -math.inf if self.from_s is None else self.from_s
        return first_s <= elapsed_s <= (math.inf if self.to_s is None else self.to_s)

    def as_json(self) -> Json:
        return {key: value for key, value in asdict(self).items() if key != "id"}

    @classmethod
    def from_json(cls, record: Json, event_id: int) -> Self:
        typed: Json = {
            "kind": CorrectionKind(record["kind"]),
            "channels": tuple(record["channels"]),
        }
        return cls(**record | typed, id=event_id)


def in_force(records: Iterable[CorrectionRecord]) -> list[CorrectionRecord]:
    """Oldest first, less those that were undone. An exclusion that was ended is cut short."""
    standing: dict[int | None, CorrectionRecord] = {}
    for record in records:
        if record.kind is not CorrectionKind.UNDO:
            standing[record.id] = record
        elif record.from_s is None:
            standing.pop(record.target, None)
        elif (ended := standing.get(record.target)) and ended.covers(record.from_s):
            standing[record.target] = replace(ended, to_s=round(record.from_s - 0.001, 3))
    return list(standing.values())


def corrected(
    items: Iterable[Item],
    records: Iterable[CorrectionRecord],
    span_s: tuple[float, float] = (-math.inf, math.inf),
) -> Iterator[Item]:
    """A session's items as its corrections leave them. `span_s` is the part that `items` holds."""
    standing = in_force(records)
    if not standing:
        return iter(items)
    marks = {(r.from_s, r.subject): r for r in standing if r.kind in _OF_MARKS}  # the latest wins
    moved = sorted(
        Mark(r.to_s, r.subject, r.by)
        for r in marks.values()
        if r.to_s is not None and span_s[0] <= r.to_s <= span_s[1]
    )
    entries = {(r.from_s, *r.channels) for r in standing if r.kind is CorrectionKind.WITHDRAW_ENTRY}
    exclusions = [r for r in standing if r.kind in EXCLUSIONS]

    def kept() -> Iterator[Item]:
        for item in items:
            if isinstance(item, Mark):
                if (item.elapsed_s, item.text) not in marks:
                    yield item
            elif (item.elapsed_s, item.channel.id) not in entries:
                yield _unless_excluded(item, exclusions)

    return heapq.merge(moved, kept(), key=attrgetter("elapsed_s"))


def _unless_excluded(reading: Reading, exclusions: Sequence[CorrectionRecord]) -> Reading:
    """An excluded reading keeps its place, so that an export shows the gap and its reason."""
    for each in exclusions:
        if each.covers(reading.elapsed_s) and reading.channel.id in each.channels:
            reason = Note(f"left out: {each.reason}", LEFT_OUT)
            return Reading(reading.channel, reading.elapsed_s, None, Quality.BAD, reason)
    return reading


def listed(records: Sequence[CorrectionRecord], timeline: Timeline) -> dict[int, Correction]:
    """By id, in words fit for a client. One that was undone stays in the list, and says so."""
    standing = {record.id: record for record in in_force(records)}
    lines = {}
    for record in records:
        if record.kind is not CorrectionKind.UNDO:
            what = describe(standing.get(record.id, record), timeline)
            lines[record.id] = Correction(what, record.reason, record.time, record.by)
        elif record.from_s is None and record.target in lines:
            what = f"Undone: {lines[record.target].what}"
            lines[record.id] = Correction(what, record.reason, record.time, record.by)
    return lines


def describe(record: CorrectionRecord, timeline: Timeline) -> str:
    start, end = (moment(each, timeline) for each in (record.from_s, record.to_s))
    if record.kind is CorrectionKind.WITHDRAW_MARK:
        return f'Mark "{record.subject}" at {start} withdrawn'
    if record.kind is CorrectionKind.RETIME_MARK:
        return f'Mark "{record.subject}" moved from {start} to {end}'
    if record.kind is CorrectionKind.WITHDRAW_ENTRY:
        return f"Entry of {record.subject} at {start} withdrawn"
    when = f" from {start or 'the start'} to {end or 'the end'}" if start or end else ""
    return f"{record.subject} left out{when}"


def moment(elapsed_s: float | None, timeline: Timeline) -> str:
    if elapsed_s is None:
        return ""
    iso = timeline.iso(elapsed_s)
    return f"{iso[:10]} {iso[11:19]} UTC" if iso else f"{elapsed_s:.0f} s"
