"""The user's options for a file, checked, and the meanings that --column gives."""

import re
import sys
from datetime import UTC, datetime
from fnmatch import fnmatchcase

from daq.core.errors import InputError
from daq.recordings.files.cells.stamps import ORDERS, in_format
from daq.recordings.files.cells.zones import named_zone
from daq.recordings.files.common import NothingToRead, listed, quoted
from daq.recordings.files.headings.meaning import (
    NO_UNIT,
    NORMAL_AIR,
    Doubt,
    Meaning,
    ReferredTo,
    Role,
)
from daq.recordings.files.headings.parse import parse_heading
from daq.recordings.files.headings.vocabulary import TIME_UNITS
from daq.recordings.files.headings.words import words_of
from daq.recordings.options import FileOptions
from drivers import units
from drivers.reading import Quantity
from drivers.table import suggestion

_CLOCKS = ("ms", "s", "min", "h", "d", "day-fraction", "epoch", "excel")
_NUMBERS = re.compile(r"[\d.,]+")  # of columns, as in "2", "1,3" or "1..6"
_ROLES = {"time": Role.TIME, "mark": Role.COMMENT, "ignore": Role.NONE}
_BASIS_ENDINGS = {  # of a unit
    "(?<=%) at (?:1 ?atm|sea level)": ReferredTo.SEA_LEVEL,
    "local": None,
    "at line": ReferredTo.LINE,
    "gauge": ReferredTo.GAUGE,
}
_BASIS_OF = {
    Quantity.DO_SATURATION: ReferredTo.SEA_LEVEL,
    Quantity.AIR_FLOW: ReferredTo.LINE,
    Quantity.AIR_PRESSURE: ReferredTo.GAUGE,
}
_TARGETS = [*(quantity.value for quantity in Quantity if quantity is not Quantity.OTHER), *_ROLES]


class CheckedOptions:
    def __init__(self, options: FileOptions) -> None:
        self.time_unit = _time_unit(options.time_unit)
        self.time_format = _time_format(options.time_format)
        self.date_order = _one_of("--date-order", options.date_order, list(ORDERS))
        mark = {".": "point", ",": "comma"}.get(options.decimal or "", options.decimal)
        self.decimal = {"point": ".", "comma": ","}.get(
            _one_of("--decimal", mark, ["point", "comma"]) or ""
        )
        self.zone = named_zone(options.zone) if options.zone else None
        if options.zone and self.zone is None:
            raise InputError(
                f"--zone: {quoted(options.zone)} is not known; write it as Europe/Berlin or UTC-5"
            )
        self.lines = _lines(options.lines)
        self._rules = [_rule(text) for text in options.columns]
        self._unmatched = {name for names, _, _ in self._rules for name in _split(names)}

    @property
    def names_the_time_by_number(self) -> bool:
        return any(
            _NUMBERS.fullmatch(names) and target == "time" for names, target, _ in self._rules
        )

    def meanings(self, headings: list[str]) -> list[Meaning]:
        meanings = [parse_heading(heading) for heading in headings]
        # A range or a pattern passes over the time, which may be the first such as "t" or "min".
        times = [index for index, meaning in enumerate(meanings) if meaning.role is Role.TIME]
        times = [index for index in times if not meanings[index].is_guess] or times[:1]
        for names, target, unit in self._rules:
            for index, is_sweeping in self._matches(names, headings):
                is_spared = (index in times and target != "time") or meanings[index].is_chosen
                if not (is_sweeping and is_spared):
                    meanings[index] = _chosen(headings[index], target, unit)
        return meanings

    def meaning(self, heading: str, label: str, found: Meaning) -> Meaning:
        """Of one series in a long table, which --column may name by its heading or its label."""
        meaning = found
        for names, target, unit in self._rules:
            if _NUMBERS.fullmatch(names):
                continue
            # "R1=do" does not mean the temperature of R1.
            is_suited = found.quantity is None or target in ("ignore", found.kind)
            is_column = found.is_chosen and _fold(names) != _fold(heading)
            if (not is_column and self._matches(names, [heading])) or (
                is_suited and self._matches(names, [label])
            ):
                meaning = _chosen(heading, target, unit or found.unit * is_suited)
        check_chosen([heading], [meaning])
        return meaning

    def check_all_matched(self, headings: list[str]) -> None:
        if self._unmatched:
            raise NothingToRead(
                f"--column: no column is headed {listed(sorted(self._unmatched))}; "
                f"there are {listed(headings, 20) or 'no headings'}"
            )

    def _matches(self, names: str, headings: list[str]) -> list[tuple[int, bool]]:
        """Each column's index, and whether a pattern or range took it in."""
        folded = [_fold(heading) for heading in headings]
        if whole := _find(names, folded):  # a heading may itself hold commas
            self._unmatched -= set(_split(names))
            return [(index, False) for index in whole]
        matches = []
        for name in _split(names):
            ends = [_find(end, folded) for end in name.split("..", 1)]
            if len(ends) == 2 and all(ends):
                found = [(index, True) for index in range(ends[0][0], ends[1][-1] + 1)]
            elif "*" in name:
                pattern = _fold(name).replace("[", "[[]")
                found = [(i, True) for i, h in enumerate(folded) if h and fnmatchcase(h, pattern)]
            else:
                found = [(index, False) for index in _find(name, folded)]
            if found:
                self._unmatched.discard(name)
            matches += found
        return matches


def check_chosen(headings: list[str], meanings: list[Meaning]) -> None:
    """Only once a row is known to be the header: a column's number fits any row of text."""
    for number, (heading, meaning) in enumerate(zip(headings, meanings, strict=True), 1):
        name = heading or str(number)
        if meaning.is_chosen and meaning.quantity and meaning.doubt == NO_UNIT:
            example = f"{name}={meaning.quantity}:{meaning.quantity.unit}"
            raise InputError(f"--column: {quoted(name)} states no unit; write {quoted(example)}")
        if meaning.is_chosen and meaning.doubt:
            raise InputError(f"--column: {quoted(name)}: {meaning.doubt.reason}")


def _split(names: str) -> list[str]:
    return [name.strip() for name in names.split(",")]


def _fold(text: str) -> str:
    return " ".join(text.casefold().split())


def _find(name: str, folded: list[str]) -> list[int]:
    """By the whole heading, by number, or by the heading less its brackets."""
    name = _fold(name)
    if whole := [index for index, heading in enumerate(folded) if name and heading == name]:
        return whole
    if re.fullmatch(r"#?\d{1,4}", name):
        number = int(name.removeprefix("#"))
        return [number - 1] if 0 < number <= len(folded) else []
    return [
        i for i, heading in enumerate(folded) if name and re.split(r" ?[(\[]", heading)[0] == name
    ]


def _rule(text: str) -> tuple[str, str, str]:
    names, _, meaning = text.rpartition("=")
    target, _, unit = (part.strip() for part in meaning.partition(":"))
    if not names.strip():
        raise InputError(
            f'--column: write {quoted(text)} as NAMES=QUANTITY:UNIT, like "O2=do:mg/L"'
        )
    if (target := target.lower()) not in _TARGETS:
        raise InputError(
            f"--column: {quoted(target)} is not a quantity; {suggestion(target, _TARGETS)}"
        )
    return names.strip(), target, unit


def _chosen(heading: str, target: str, unit: str) -> Meaning:
    found = parse_heading(heading)
    if target in _ROLES:
        unit = _time_unit(unit or None) or (found.unit if found.role is Role.TIME else "")
        return Meaning(_ROLES[target], unit=unit, is_chosen=True)
    bracketed = re.findall(r"[(\[]([^)\]]+)[)\]]", heading)
    unit = unit or (found.unit if found.quantity else "") or "".join(bracketed[-1:])
    unit, basis = _with_basis(unit, found.basis)
    quantity = Quantity.DO_SATURATION if target == "do" and "%" in unit else Quantity(target)
    if found.channel and (found.quantity, found.unit, basis) == (quantity, unit, None):
        return found._replace(is_chosen=True)
    label = found.label if found.quantity else ("".join(words_of(re.split(r"[(\[]", heading)[0])),)
    chosen = Meaning(Role.MEASUREMENT, quantity, unit, tuple(filter(None, label)), is_chosen=True)
    if basis and _BASIS_OF.get(quantity) is basis:
        chosen = chosen._replace(basis=basis)
    elif basis and basis is not found.basis:
        return chosen._replace(doubt=Doubt(f"that unit does not suit {target}"))
    try:
        units.linear(
            unit + (f" at {NORMAL_AIR}" if basis is ReferredTo.LINE else ""), quantity.unit
        )
    except units.UnitError as error:
        return chosen._replace(doubt=Doubt(str(error)) if unit else NO_UNIT)
    return chosen


def _with_basis(unit: str, own: ReferredTo | None) -> tuple[str, ReferredTo | None]:
    for ending, basis in _BASIS_ENDINGS.items():
        if match := re.fullmatch(f"(.*?) ?(?:{ending})", unit, re.IGNORECASE):
            return match[1], basis
    return unit, own


def _time_format(pattern: str | None) -> str | None:
    if pattern is None:
        return None
    try:
        example = datetime(2026, 3, 9, tzinfo=UTC).strftime(re.sub(r"^\d{4} ", "", pattern))
        is_sound = in_format(example, pattern)
    except (ValueError, re.error):
        is_sound = ""
    if not is_sound or not re.search("%[HIYy]", pattern):
        raise InputError(
            f'--time-format: write {quoted(pattern)} with strptime codes, like "%d.%m.%Y %H:%M:%S" '
            'or "%H%M%S". A time needs its hour. If the dates have no year, give it first, as in '
            '"2026 %m/%d %H:%M"'
        )
    return pattern


def _time_unit(text: str | None) -> str | None:
    return _one_of("--time-unit", text and TIME_UNITS.get(text.lower(), text), list(_CLOCKS))


def _one_of(option: str, text: str | None, choices: list[str]) -> str | None:
    if text is not None and text.lower() not in choices:
        raise InputError(f"{option}: {quoted(text)} is not one of {', '.join(choices)}")
    return text and text.lower()


def _lines(text: str | None) -> range:
    match = re.fullmatch(r"(\d{0,12})-(\d{0,12})", (text or "-").replace(" ", ""))
    if match is None:
        raise InputError(
            f"--lines: write {quoted(text or '')} as FIRST-LAST, such as 2-150 or 151-"
        )
    return range(int(match[1] or 1), int(match[2]) + 1 if match[2] else sys.maxsize)
