"""A stored session's dates, corrected as they are read if the clock was set late."""

from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import Connection, select

from daq.core.session import Json, Timeline, iso_time
from daq.store.schema import anchors, events


class Dates(NamedTuple):
    logged: Timeline  # as the clock stood
    corrected: Timeline

    def notes(self) -> list[str]:
        """Says what was corrected."""
        starts_s = [elapsed_s for elapsed_s, _ in self.logged.anchors]
        return [
            f"the clock was {abs(error_s):.1f} s {'behind' if error_s > 0 else 'ahead'} from "
            f"{elapsed_s:.1f} s into the session until it was next set; those dates are corrected"
            for elapsed_s in starts_s
            if (error_s := self._error_s(elapsed_s))
        ]

    def of_estimate(self, estimate: Json) -> Json:
        """With its own time corrected, and those of the values that the session measured."""
        elapsed_s = estimate["elapsed_s"]
        if not (error_s := self._error_s(elapsed_s)):
            return estimate
        now_unix_s = self.logged.unix_s(elapsed_s) or 0.0

        def shifted(key: str, value: Any) -> Any:
            if isinstance(value, dict):
                return {name: shifted(name, each) for name, each in value.items()}
            if key == "as_of" and value:
                unix_s = datetime.fromisoformat(value).timestamp()
                if 0 <= round(now_unix_s - unix_s, 3) <= elapsed_s:
                    return iso_time(unix_s + error_s)
            return value

        return dict(shifted("", estimate), time=self.corrected.iso(elapsed_s))

    def _error_s(self, elapsed_s: float) -> float:
        logged_s, corrected_s = (each.unix_s(elapsed_s) or 0.0 for each in self)
        return round(corrected_s - logged_s, 3)


def dates_of(connection: Connection, session: int) -> Dates:
    """Only steps that the daemon saw are corrected. An imported file keeps its own dates."""
    query = select(anchors.c.elapsed_s, anchors.c.unix_s).filter_by(session=session)
    logged = Timeline(connection.execute(query.order_by(anchors.c.elapsed_s)).all())
    step = select(events.c.id).filter_by(session=session, kind="clock").limit(1)
    was_stepped = len(logged.anchors) > 1 and connection.execute(step).first()
    return Dates(logged, logged.corrected() if was_stepped else logged)
