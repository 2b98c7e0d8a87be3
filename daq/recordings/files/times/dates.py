"""Which number is the day and which the month, settled from a whole column."""

import re

import numpy as np

from daq.core.errors import InputError
from daq.recordings.files.cells.stamps import ORDERS, Date
from daq.recordings.files.common import Floats, Notes, quoted

_IN_HEADING = {
    "dmy": r"\b(?:dd?|tt|jj)\W?m{1,3}\W?(?:yy|jj|aa)",
    "mdy": r"\bm{1,3}\W?dd?\W?yy",
    "ymd": r"\b(?:y{2,4}|j{4}|a{4})\W?m{1,3}\W?(?:d|tt|jj)",
}


def days_since_1970(
    dates: list[Date],
    rows: int,
    heading: str,
    given: str | None,
    serial_days: list[float],
    notes: Notes,
) -> Floats:
    """The day of each of a column's different dates.

    `serial_days` are the days on which columns of numbers beside it may be saying that it starts.
    """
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
    if given or _agree([readings[order] for order in fitting]):
        return readings[given or fitting[0]]
    # The day may differ by one, as a serial number is often in UTC.
    proved = [o for o in fitting if any(-1 < day - readings[o][0] < 2 for day in serial_days)]
    if proved and _agree([readings[order] for order in proved]):
        return readings[proved[0]]

    example = next(date for date in dates if len({date.day(order) for order in fitting}) > 1).text
    stated = [order for order in fitting if re.search(_IN_HEADING[order], heading, re.IGNORECASE)]
    if stated and _has_form_of(heading, example):
        return readings[stated[0]]
    likely, why = _likely({order: readings[order] for order in fitting}, rows, example)
    if stated and len(likely) > 1:
        likely, why = stated[:1], "as in the heading; but they lack its form, so it may be wrong"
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


def _has_form_of(heading: str, date: str) -> bool:
    """A program that heads its dates DD-MM-YYYY and writes 4/9/2026 has used the PC's own order."""
    stated = re.search(r"\b[ymdtja]{2,4}([-/. ])[ymd]{1,3}\1", heading, re.IGNORECASE)
    lacks_century = "yyyy" in heading.lower() and not re.search(r"\d{4}", date)
    return not lacks_century and (stated is None or stated[1] in date)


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
