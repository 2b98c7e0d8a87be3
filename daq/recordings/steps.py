"""A recording on an even grid of elapsed time, for a spreadsheet. No value is made up."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import groupby

from daq.core.errors import InputError
from daq.core.session import Item, Json, Mark, Recording
from drivers import units
from drivers.reading import Channel, Reading

# In steps. Over a half, so that a poll which comes a little late leaves no hole.
_REACH = 0.75
_SHORTEST_STEP_S, _LONGEST_STEP_S = 0.01, 86_400.0
_MOST_STEPS = 50_000_000


def parse_step_s(text: str) -> float:
    try:
        step_s = units.parse(text, "s")
    except units.UnitError as error:
        raise InputError(f"--every: {error}") from None
    if not _SHORTEST_STEP_S <= step_s <= _LONGEST_STEP_S:
        raise InputError('--every: should be between "0.01 s" and "1 d"')
    return step_s


def items_at_steps(recording: Recording, step_s: float) -> Iterator[tuple[float, list[Item]]]:
    """Each step's time, with each channel's nearest reading in reach, and its marks as one."""
    first_s, last_s = recording.span_s
    if (last_s - first_s) / step_s > _MOST_STEPS:
        raise InputError(f"--every: would give over {_MOST_STEPS:,} rows; give a longer step")
    return _items_at_steps(recording.items(), step_s)


def _items_at_steps(items: Iterable[Item], step_s: float) -> Iterator[tuple[float, list[Item]]]:
    nearest: defaultdict[int, dict[Channel, Reading]] = defaultdict(dict)
    marks: defaultdict[int, list[str]] = defaultdict(list)

    def finish(step: int) -> tuple[float, list[Item]]:
        at_s = round(step * step_s, 3)
        found: list[Item] = [*nearest.pop(step, {}).values()]
        if texts := marks.pop(step, None):
            found.append(Mark(at_s, "; ".join(texts)))
        return at_s, found

    step, place = None, 0.0
    for item in items:
        place = item.elapsed_s / step_s
        step = round(place) if step is None else step
        while place > step + _REACH:
            yield finish(step)
            step += 1
        if isinstance(item, Mark):
            marks[round(place)].append(item.text)
            continue
        for near in (step, step + 1):
            rival = nearest[near].get(item.channel)
            distance = abs(place - near)
            if distance < (abs(rival.elapsed_s / step_s - near) if rival else _REACH):
                nearest[near][item.channel] = item
    if step is not None:
        yield from map(finish, range(step, round(place) + 1))


def estimates_at_steps(estimates: Iterable[Json], step_s: float) -> Iterator[Json]:
    """The one nearest to each step that has any. It keeps its own time."""
    for step, group in groupby(estimates, key=lambda each: round(each["elapsed_s"] / step_s)):
        yield min(group, key=lambda each: abs(each["elapsed_s"] - step * step_s))
