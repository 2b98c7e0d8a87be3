"""Readings in, estimates out."""

from collections.abc import Iterable, Iterator
from itertools import groupby

from daq.config.tank import Settings
from daq.estimator.result import Curve, Estimate, Figure, Phase
from daq.session import Item, Json, Timeline


class Estimator:
    def __init__(self, settings: Settings, timeline: Timeline, earlier: Json | None = None) -> None:
        """`earlier` is the last estimate of the session before, whose held values carry over."""
        self._settings = settings
        self._timeline = timeline
        self._now_s = 0.0
        self._due_s = 0.0

    def feed(self, items: Iterable[Item]) -> Iterator[Estimate]:
        """Takes items in time order. Items of one instant must come in one call."""
        for self._now_s, _ in groupby(items, key=lambda item: item.elapsed_s):
            if self._now_s >= self._due_s:
                self._due_s = self._now_s + self._settings.estimator.interval_s
                yield self.finish()

    def finish(self) -> Estimate:
        """The final estimate, from everything fed."""
        reason = "waiting for DO readings"
        return Estimate(
            self._timeline.iso(self._now_s),
            self._now_s,
            self._settings.tank.name,
            Phase.WAITING,
            self._settings.estimator.model,
            Figure.unavailable("1/h", reason),
            Figure.unavailable("mg/L", reason),
            Figure.unavailable("mg/L/h", reason),
        )

    def curves(self) -> dict[str, Curve]:
        """Each probe's fitted curve, by channel id. Safe to call from another thread."""
        return {}
