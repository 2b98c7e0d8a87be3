"""Readings in, estimates out."""

import math
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import attrgetter

from daq.config.tank import Settings
from daq.core.session import Item, Json, Mark, Timeline
from daq.estimator.result import Curve, Estimate
from daq.estimator.update import Updater

# Updates come often just after an event, when each reading is news, and less often later.
UPDATE_SHARE = 0.08  # of the time since the event
# The shortest and longest gap: just under round numbers, so that jitter does not skip a reading.
UPDATE_GAPS_S = {"clean": (1.5, 9.5), "process": (4.5, 29.5)}
SHORTEST_FRAME_S = 1.0
STANDING_GAPS_S = (30.0, 180.0)  # the shortest and longest, between values logged on change
STILL_AFTER_S, STILL_GAP_S = 1800.0, 59.5  # long after it, while neither DO nor the air moves


class Estimator:
    """Its schedule follows the readings' own times, so any speed of replay gives the same."""

    def __init__(self, settings: Settings, timeline: Timeline, earlier: Json | None = None) -> None:
        """`earlier` is the last estimate of the session before, whose held values carry over."""
        self._settings = settings
        self._timeline = timeline
        self._updater = Updater(settings, timeline)
        self._saved: Json | None = (earlier or {}).get("last_measured", {})
        self._now_s = 0.0
        self._due_s = self._updated_s = -math.inf
        self._latest: Estimate | None = None  # None if there is news since

    def feed(self, items: Iterable[Item]) -> Iterator[Estimate]:
        """Takes items in time order. Items of one instant must come in one call."""
        add, interval_s = self._updater.context.inputs.add, self._settings.estimator.interval_s
        is_jump = self._updater.is_jump
        for now_s, group in groupby(items, key=attrgetter("elapsed_s")):
            instant = list(group)
            self._fill_gap(now_s)
            if self._now_s > self._updated_s + SHORTEST_FRAME_S and any(map(is_jump, instant)):
                self._update()  # so that no frame holds both sides of it
            self._now_s = now_s
            self._restore()
            for item in instant:
                if isinstance(item, Mark):
                    self._updater.mark(item)
                else:
                    add(item)
            if self._is_update_due():
                self._update()
            if self._now_s >= self._due_s:
                on_time = self._now_s - self._due_s < interval_s
                self._due_s = (self._due_s if on_time else self._now_s) + interval_s
                yield self._estimate()

    def finish(self) -> Estimate:
        """The final estimate, from everything fed."""
        self._restore()
        self._update()
        self._updater.method.finish()
        return self._estimate()

    def curves(self) -> dict[str, Curve]:
        """Each probe's fitted curve, by channel id. Safe to call from another thread."""
        return self._updater.method.curves()

    def _restore(self) -> None:
        """At the first item, which says how old the held values are."""
        if self._saved is not None:
            self._updater.context.held.restore(self._saved, self._now_s)
            self._saved = None

    def _fill_gap(self, next_s: float) -> None:
        """Makes frames of values that stand, up to just before the next item."""
        last_s = next_s - STANDING_GAPS_S[0]
        while self._now_s + STANDING_GAPS_S[0] < last_s:
            time_s = min(self._now_s + STANDING_GAPS_S[1], last_s)
            if not self._updater.has_standing_do(time_s):
                return
            self._now_s = time_s
            self._update()

    def _is_update_due(self) -> bool:
        since_s = self._now_s - self._updated_s
        shortest_s, longest_s = UPDATE_GAPS_S[self._settings.tank.water]
        if since_s < shortest_s:
            return False
        age_s = self._updater.news_age_s(self._now_s)
        if since_s < min(UPDATE_SHARE * age_s, longest_s):
            return False
        may_wait = age_s > STILL_AFTER_S and since_s < STILL_GAP_S
        return not (may_wait and self._updater.is_still(self._now_s))

    def _update(self) -> None:
        self._updater.advance(self._now_s)
        self._updated_s, self._latest = self._now_s, None

    def _estimate(self) -> Estimate:
        estimate = self._latest or self._updater.estimate(self._now_s)
        # The result of a run that has ended is given once, and then the present again.
        self._latest = None if estimate.basis and estimate.basis.is_over else estimate
        return estimate.at(self._timeline.iso(self._now_s), self._now_s)
