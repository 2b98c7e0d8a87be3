"""What to tell a user about columns that were left out. An option is tried before it is offered."""

from collections.abc import Callable, Iterator

from daq.recordings.files.common import NothingToRead, Stage, listed, printable, quoted
from daq.recordings.files.headings.meaning import NO_UNIT
from daq.recordings.files.headings.parse import parse_heading
from daq.recordings.files.headings.words import is_label
from daq.recordings.files.series.selection import LeftOut
from drivers.reading import Quantity

_MOST_TRIALS = 40  # each reads a sample of the file again


class Adviser:
    def __init__(self, left_out: list[LeftOut], works: Callable[[str], bool]) -> None:
        """`works` says whether a text for --column gets values from the columns that it names."""
        self._left_out = left_out
        self._works = works
        self._trials = 0

    def notes(self) -> Iterator[str]:
        for left in self._left_out:
            if not left.is_needless:
                why = left.doubt.reason + self._advice(left)
                yield f"left out column {quoted(left.column)}: {why}"

    def no_do(self, headings: list[str], also: str) -> NothingToRead:
        near = [left for left in self._left_out if left.quantity is Quantity.DO]
        near.sort(
            key=lambda left: (left.is_needless, left.doubt != NO_UNIT, left.doubt.unit is None)
        )
        for left in [*self._together(near), *near]:
            if advice := self._advice(left):
                fault = f" that can be used; {quoted(left.column)} is left out: "
                fault += left.doubt.reason + advice
                break
        else:
            fault = (
                f"; {quoted(near[0].column)} is left out: {near[0].doubt.reason}" if near else ""
            )
            fault += (
                f"{'; ' if near else ': '}the columns are {listed(headings, 20)}. If some are DO, "
                "name them and their unit, as in "
                '--column "NAME=do:mg/L" or --column "FIRST..LAST=do:mg/L"'
            )
        return NothingToRead(f"has no DO column{fault}{also}", Stage.NO_DO)

    def _together(self, near: list[LeftOut]) -> Iterator[LeftOut]:
        """One option for all the probes that lack a unit: those that are only numbered, if any."""
        bare = [left for left in near if left.doubt == NO_UNIT and "," not in left.column]
        plain = [left for left in bare if _is_plain(left.column)] or bare
        if plain:
            yield plain[0]._replace(column=",".join(left.column for left in plain[:20]))

    def _advice(self, left: LeftOut) -> str:
        unit = left.doubt.unit
        if unit is None or left.quantity is None:
            return ""
        target = printable(f"{left.column}={left.quantity}")
        if left.doubt == NO_UNIT:
            units = ["mg/L", "%"] if left.quantity is Quantity.DO else [left.quantity.unit]
            if not any(self._tried(f"{target}:{each}") for each in units):
                return ""
            example = f"UNIT such as {' or '.join(units)}"
            return f'; to use it, give --column "{target}:UNIT" ({example})'
        if left.quantity is Quantity.AIR_FLOW and " at " in unit:
            return self._air_flow_advice(target, unit)
        option = f"{target}:{unit}" if unit else target
        return f'; to use it, give --column "{option}"' if self._tried(option) else ""

    def _air_flow_advice(self, target: str, standard: str) -> str:
        unit = standard.partition(" at ")[0]
        if not self._tried(f"{target}:{standard}"):
            return ""
        advice = (
            f'; to use it, give the meter\'s own, as in --column "{target}:{standard}". An actual '
            "flow is at the line's temperature and absolute pressure"
        )
        if any(left.quantity is Quantity.AIR_PRESSURE for left in self._left_out):
            option = f"{target}:{unit} at line"
            advice += f', which --column "{option}" takes from the file' * self._tried(option)
        return advice

    def _tried(self, option: str) -> bool:
        self._trials += 1
        return self._trials <= _MOST_TRIALS and self._works(option)


def _is_plain(heading: str) -> bool:
    """Brackets may hold a unit that is not known, as in "DO (A)"."""
    return "(" not in heading and is_label(list(parse_heading(heading).label))
