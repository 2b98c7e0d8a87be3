"""Which number is the day and which the month, settled from a whole column."""

import re

import numpy as np

from daq.errors import InputError
from daq.recordings.files.common import Floats, Notes, quoted
from daq.recordings.files.stamps import Date

ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
_IN_HEADING = {
    "dmy": r"\b(?:dd?|tt|jj)\W?m{1,3}\W?(?:yy|jj|aa)",
    "mdy": r"\bm{1,3}\W?dd?\W?yy",
    "ymd": r"\b(?:y{2,4}|j{4}|a{4})\W?m{1,3}\W?(?:d|tt|jj)",
}


def days_since_1970(
    dates: list[Date], rows: int, heading: str, given: str | None, notes: Notes
) -> Floats:
    """The day of each of a column's different dates."""
    readings = {
        order: np.array([date.day(order) for date in dates], dtype=float) for order in ORDERS
    }
    fitting = [order for order, days in readings.items() if np.isfinite(days).all()]
    if given and given not in fitting:
        wrong = dates[np.isnan(readings[given]).argmax()]
        raise InputError(f"--date-order {given} does not fit the date {quoted(wrong.text)}")
    if not fitting:
        raise InputError(
            f"column {quoted(heading)} has dates with the day first and others with the month "
            "first; save them in one order"
        )
    stated = (order for order in fitting if re.search(_IN_HEADING[order], heading, re.IGNORECASE))
    if order := given or next(stated, None):
        return readings[order]
    if _agree([readings[order] for order in fitting]):
        return readings[fitting[0]]

    example = next(date for date in dates if len({date.day(order) for order in fitting}) > 1).text
    likely, why = _likely({order: readings[order] for order in fitting}, rows, example)
    if not _agree([readings[order] for order in likely]):
        options = " or ".join(f"--date-order {order}" for order in likely)
        raise InputError(
            f"the date {quoted(example)} is ambiguous, and no other row shows which number is "
            f"the day and which the month; give {options}"
        )
    notes.add(
        f"dates such as {quoted(example)} are read as {ORDERS[likely[0]]}, {why}; "
        "--date-order says otherwise"
    )
    return readings[likely[0]]


def _agree(readings: list[Floats]) -> bool:
    return all(np.array_equal(readings[0], other) for other in readings[1:])


def _likely(readings: dict[str, Floats], rows: int, example: str) -> tuple[list[str], str]:
    days = {order: np.unique(reading) for order, reading in readings.items()}
    running = [
        order
        for order, distinct in days.items()
        if 1 < distinct.size < rows and np.median(np.diff(distinct)) == 1
    ]
    if running:
        return running, "since the days then follow one another"
    if re.search(r"\d\. ?\d+\. ?\d", example) and "dmy" in readings:
        return ["dmy"], "as is usual with dots"
    if "/" in example:
        return [order for order in readings if order != "ymd"], "as the year usually comes last"
    return list(readings), ""
