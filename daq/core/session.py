"""What a session is made of, whether it is live, stored or read from a file."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import PurePath
from typing import Any, NamedTuple, TypeAlias

from drivers.reading import Channel, Reading

Json: TypeAlias = dict[str, Any]

EARLIEST_UNIX_S = 1_767_225_600.0  # 2026-01-01: this program did not exist before
# A step within this much is drift that built up since the clock was last set. A plain crystal is
# good to about 100 ppm.
_DRIFT_S, _DRIFT_RATE = 2.0, 200e-6


class Mark(NamedTuple):
    """Something that the operator said, such as "air off"."""

    elapsed_s: float
    text: str
    by: str = ""  # who made it, if that is known


Item: TypeAlias = Reading | Mark


class Correction(NamedTuple):
    """Something that was left out or put right afterwards, as a report lists it."""

    what: str
    reason: str
    time: str | None = None  # when it was made
    by: str = ""


def iso_time(unix_s: float) -> str:
    moment = datetime.fromtimestamp(round(unix_s, 3), UTC)
    return moment.isoformat(timespec="milliseconds").removesuffix("+00:00") + "Z"


class Timeline:
    """Turns a session's elapsed time into UTC.

    Fits and database keys use elapsed time alone. A step of the wall clock only adds an anchor
    here, so it can bend no fit and overwrite no row. A file with no dates has no anchors.
    """

    def __init__(self, anchors: Iterable[tuple[float, float]] = ()) -> None:
        self.anchors = [(elapsed_s, unix_s) for elapsed_s, unix_s in anchors]  # by elapsed time

    def unix_s(self, elapsed_s: float) -> float | None:
        if not self.anchors:
            return None
        index = bisect_right(self.anchors, elapsed_s, key=lambda anchor: anchor[0])
        anchor_elapsed_s, anchor_unix_s = self.anchors[max(index - 1, 0)]
        return anchor_unix_s + elapsed_s - anchor_elapsed_s

    def iso(self, elapsed_s: float) -> str | None:
        unix_s = self.unix_s(elapsed_s)
        return None if unix_s is None else iso_time(unix_s)

    def corrected(self) -> "Timeline":
        """Dated by the clock's latest setting, unless that is to a date which cannot be right."""
        anchors = self.anchors[:1]
        for elapsed_s, unix_s in self.anchors[1:]:
            step_s = unix_s - (Timeline(anchors[-1:]).unix_s(elapsed_s) or 0.0)
            if unix_s < EARLIEST_UNIX_S <= anchors[-1][1]:
                unix_s -= step_s
            elif abs(step_s) > _DRIFT_S + _DRIFT_RATE * (elapsed_s - anchors[-1][0]):
                anchors = [(at_s, round(then_s + step_s, 3)) for at_s, then_s in anchors]
            anchors.append((elapsed_s, round(unix_s, 3)))
        return Timeline(anchors)

    def elapsed_s(self, unix_s: float, *, last: bool) -> float:
        """The first instant dated `unix_s` or later, or the last one dated `unix_s` or earlier.

        A step forward skips some dates, and a step back repeats some.
        """
        edges_s = [-math.inf, *(at_s for at_s, _ in self.anchors[1:]), math.inf]
        found = []
        for (at_s, then_s), (from_s, until_s) in zip(self.anchors, pairwise(edges_s), strict=True):
            elapsed_s = round(at_s + unix_s - then_s, 3)
            if last and elapsed_s >= from_s:
                found.append(min(elapsed_s, until_s - 0.001))
            elif not last and elapsed_s < until_s:
                found.append(max(elapsed_s, from_s))
        return round(found[-1 if last else 0], 3)


@dataclass(frozen=True)
class Recording:
    """A stored session or a logger file: what replay, fit, export and the reports read."""

    name: str  # "session 12", or the file's name
    channels: tuple[Channel, ...]
    timeline: Timeline
    span_s: tuple[float, float]  # the elapsed times of the first and last items
    items: Callable[[], Iterator[Item]]  # a fresh pass in time order, calibrations applied
    snapshot: Json = field(default_factory=dict)  # the config that a session ran with
    earlier: Json | None = None  # the estimate whose held values a session started from
    calibrations: tuple[Json, ...] = ()  # the records that were applied
    notes: tuple[str, ...] = ()  # what was assumed or mended in reading it; tell the user
    title: str = ""  # the name that the operator gave a session
    setup: Json = field(default_factory=dict)  # keys of [report] that were stored with a session
    corrections: tuple[Correction, ...] = ()
    session: int | None = None  # if it is one stored session
    path: PurePath | None = None  # if it is a file
