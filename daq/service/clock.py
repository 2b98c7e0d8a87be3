"""A session's elapsed time, and what the wall clock makes of it."""

import time
from collections.abc import Callable
from functools import partial

from daq.core.session import EARLIEST_UNIX_S, Timeline, iso_time

_STEP_S = 0.5  # NTP slews a smaller error away, and that moves both clocks alike
_READ_WITHIN_S = 0.05

# Unlike time.monotonic, this one counts the time that a laptop was asleep.
_steady_s = partial(time.clock_gettime, getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


class Clock:
    def __init__(
        self, steady_s: Callable[[], float] = _steady_s, wall_s: Callable[[], float] = time.time
    ) -> None:
        self._steady_s = steady_s
        self._wall_s = wall_s
        self._known_unix_s = EARLIEST_UNIX_S
        self._origin_s = steady_s()
        self.session_start_s = 0.0  # in running time
        self.logged = Timeline([(0.0, round(wall_s(), 3))])  # as the wall clock stood
        self.timeline = self.logged.corrected()

    def running_s(self) -> float:
        """Whole milliseconds that run on from one session to the next."""
        return round(self._steady_s() - self._origin_s, 3)

    def elapsed_s(self) -> float:
        return round(self.running_s() - self.session_start_s, 3)

    def start_session(self) -> None:
        """Elapsed time starts again from zero, on a new timeline."""
        now_s = self.running_s()
        unix_s = self.logged.unix_s(now_s - self.session_start_s) or 0.0
        self.session_start_s, self.logged = now_s, Timeline([(0.0, round(unix_s, 3))])
        self.timeline = self.logged.corrected()

    def stamp(self) -> str | None:
        return self.timeline.iso(self.elapsed_s())

    def follow_step(self) -> float:
        """If the wall clock has been stepped, anchors the timeline anew and says by how much."""
        before_s, wall_s, after_s = self.elapsed_s(), self._wall_s(), self.elapsed_s()
        if after_s - before_s > _READ_WITHIN_S:  # we were held up between the two clocks
            return 0.0
        step_s = wall_s - (self.logged.unix_s(after_s) or 0.0)
        if abs(step_s) < _STEP_S:
            return 0.0
        # From the next millisecond, as this one may have been published.
        self.logged.anchors.append((round(after_s + 0.001, 3), round(wall_s + 0.001, 3)))
        self.timeline.anchors = self.logged.corrected().anchors  # in place: others hold it
        self._known_unix_s = EARLIEST_UNIX_S  # someone has set it, and they know better
        return step_s

    def has_passed(self, unix_s: float) -> None:
        """Notes a time that is known to be in the past, such as that of the last stored reading."""
        self._known_unix_s = max(self._known_unix_s, unix_s)

    def fault(self) -> str:
        """Why the wall clock is evidently not set, or ""."""
        wall_s = self._wall_s()
        if wall_s + _STEP_S >= self._known_unix_s:
            return ""
        return (
            f"the clock says {iso_time(wall_s)}, but {iso_time(self._known_unix_s)} has passed; "
            "dates are wrong until it is set, though elapsed times and estimates are not"
        )
