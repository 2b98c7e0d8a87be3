"""A column that holds several series, split by the columns that name each row's series."""

import re
import unicodedata
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from daq.core.errors import InputError
from daq.recordings.files.cells.numbers import is_number
from daq.recordings.files.common import MAX_COLUMNS, Integers, Notes, listed, printable, quoted
from daq.recordings.files.headings.meaning import NO_UNIT, Meaning, Role
from daq.recordings.files.headings.parse import parse_heading
from daq.recordings.files.headings.words import is_label, is_unit, words_of
from daq.recordings.files.options import CheckedOptions
from daq.recordings.files.series.column import GOOD, ColumnSeries, row_status
from daq.recordings.files.series.keys import SERIAL_DIGITS, tells_apart
from daq.recordings.files.tables.table import FileTable

_SERIAL = re.compile(rf"\d{{{SERIAL_DIGITS},}}")
_CHANNEL = re.compile(r".+\.([a-z]+_[a-z_]+)")


class _Part(NamedTuple):
    """The rows of one series, and what its cells say of it."""

    rows: Integers
    name: str  # of what is measured, such as a tag
    label: str  # of the probe or the vessel
    unit: str


class LongTable:
    def __init__(
        self,
        table: FileTable,
        columns: dict[int, ColumnSeries],
        options: CheckedOptions,
        notes: Notes,
    ) -> None:
        self._table = table
        self._columns = columns
        self._options = options
        filled = [index for index, column in columns.items() if np.isfinite(column.values).any()]
        self._generic = [index for index in filled if self._is_generic(index)]
        others = [index for index in table.texts if self._may_be_key(index)]
        self._names = table.columns(Role.WHAT)
        if not self._names and len(self._generic) == 1:
            self._names = [index for index in others if self._names_quantities(index)]
        self._labels = [c for c in table.columns(Role.WHO) if self._generic or self._varies(c)]
        self._found: list[int] = []
        probes = [
            index for index in filled if index in self._generic or columns[index].meaning.is_do
        ]
        if probes and not any(meaning.channel for meaning in table.meanings):
            self._find_keys(probes[0], others, notes)

    def split(self, index: int) -> list[ColumnSeries]:
        whole = self._columns[index]
        names, labels, unit = self._keys(index)
        self._table.uses |= dict.fromkeys(names + labels, "series") | dict.fromkeys(unit, "unit")
        if not (names or labels or unit):
            return [whole]
        parts = [
            _Part(rows, *(self._text(columns, rows[0]) for columns in (names, labels, unit)))
            for rows in self._groups(names + labels + unit)
        ]
        described = [self._described(whole, part, index in self._generic) for part in parts]
        if whole.meaning.is_chosen:
            described = self._chosen(index, parts, described)
        return [
            replace(
                whole.at(part.rows),
                heading=heading,
                meaning=self._options.meaning(heading, part.label or part.name, meaning),
            )
            for part, (heading, meaning) in zip(parts, described, strict=True)
        ]

    def _is_generic(self, index: int) -> bool:
        """Whether the heading leaves it to other columns to say what the values are of."""
        meaning, own = self._table.meanings[index], parse_heading(self._table.headings[index])
        chosen = sum(other.is_chosen and other.is_number for other in self._table.meanings)
        is_unknown = own.role is Role.VALUE or (own.role is Role.NONE and chosen == 1)
        return meaning.role is Role.VALUE or (meaning.is_chosen and is_unknown)

    def _may_be_key(self, index: int) -> bool:
        """Vessels are also named under "Unit", "Note" or "Status", though then in every row."""
        texts = self._table.texts[index].texts
        match self._table.meanings[index].role:
            case Role.UNIT:
                return all(texts) and not any(map(is_unit, texts))
            case Role.COMMENT | Role.STATUS:
                return all(texts) and all(row_status(text) == GOOD for text in texts)
            case role:
                return role not in (Role.WHO, Role.OWN_UNIT, Role.EARLIER)

    def _varies(self, index: int) -> bool:
        return any(self._table.texts[index].texts[1:])

    def _names_quantities(self, index: int) -> bool:
        return any(parse_heading(text).is_do for text in self._table.texts[index].texts)

    def _keys(self, index: int) -> tuple[list[int], list[int], list[int]]:
        """The columns that give the name, the label and the unit of a column's values."""
        labels = [c for c in self._labels if self._varies(c) or not self._found] + self._found
        if index not in self._generic:
            own = [c for c in self._table.columns(Role.OWN_UNIT) if c == index + 1]
            return [], [c for c in labels if self._varies(c)], own
        units = [c for c in self._table.columns(Role.UNIT) if c not in self._names + labels]
        units.sort(key=lambda c: (c < index, abs(c - index)))
        return self._names, [c for c in labels if c not in self._names], units[:1]

    def _find_keys(self, index: int, candidates: list[int], notes: Notes) -> None:
        series, texts = self._columns[index], self._table.texts
        is_known = np.isfinite(series.times_s + series.values)
        # Where a name and a number tell the same series apart, the name is the better label.
        for column in sorted(candidates, key=lambda c: all(map(is_number, texts[c].texts))):
            names, labels, unit = self._keys(index)
            if column in names + labels or len(texts[column].texts) < 2:
                continue
            is_expected = index in self._generic and not any(map(self._varies, names + labels))
            groups = (rows[is_known[rows]] for rows in self._groups(names + labels + unit))
            if any(
                tells_apart(
                    texts[column].texts,
                    texts[column].codes[rows],
                    series.times_s[rows],
                    series.values[rows],
                    is_expected=is_expected,
                )
                for rows in groups
            ):
                self._found.append(column)
                notes.add(
                    f"column {quoted(self._table.name(column))} tells series apart: "
                    f"{listed(texts[column].texts)}. Those of DO are read as probes of one tank"
                )

    def _groups(self, keys: list[int]) -> list[Integers]:
        """The rows of each combination of the keys' texts."""
        groups = np.zeros(self._table.lines.size, np.int64)
        for column in keys:
            texts = self._table.texts[column]
            codes = _same_names(texts.texts)[texts.codes]
            groups = np.unique(groups * len(texts.texts) + codes, return_inverse=True)[1]
            if groups.max() >= MAX_COLUMNS:
                raise InputError(
                    f"column {quoted(self._table.name(column))} names more than the limit of "
                    f'{MAX_COLUMNS} channels; leave it out with --column "{column + 1}=ignore"'
                )
        order = np.argsort(groups, kind="stable")
        return list(np.split(order, np.flatnonzero(np.diff(groups[order])) + 1))

    def _text(self, columns: list[int], row: int) -> str:
        texts = (self._table.texts[column] for column in columns)
        return printable(" ".join(text.texts[text.codes[row]] for text in texts))

    def _described(self, whole: ColumnSeries, part: _Part, is_generic: bool) -> tuple[str, Meaning]:
        """The heading that a series would have in a column of its own, and what that means."""
        name, label = part.name, part.label
        unit = f" ({part.unit})" if part.unit else ""
        own = parse_heading(label + unit)
        says_what = own.quantity and not (own.is_guess or own.strange or is_label(words_of(label)))
        if is_generic and not name and says_what and not _SERIAL.search(label):
            name, label = label, ""  # a channel such as "do1.do" says both what and who
        heading = f"{name or whole.heading}{unit}"
        if not label:
            return heading, parse_heading(heading)
        # The words beside a serial number are a product's name, and say nothing of the values.
        short = " ".join(_SERIAL.findall(label)) or label
        meaning = parse_heading(f"{heading} [{short}]")
        if is_generic and not name and not meaning.is_do and (channel := _CHANNEL.fullmatch(label)):
            # In "analyser.cell_pressure", the last part may say that it is not the tank's.
            said = parse_heading(channel[1] + unit)
            meaning = meaning._replace(strange=said.strange) if said.quantity else said
        return f"{heading} [{label}]", meaning

    def _chosen(
        self, index: int, parts: list[_Part], described: list[tuple[str, Meaning]]
    ) -> list[tuple[str, Meaning]]:
        """--column names the whole column, but its rows may say that some are of other things."""
        chosen = self._columns[index].meaning
        is_mixed = index in self._generic and len(parts) > 1
        if is_mixed and any(own.kind is chosen.kind for _, own in described):
            return [
                (heading, chosen._replace(label=own.label))
                if own.kind is chosen.kind and own.doubt == NO_UNIT
                else (heading, own)
                for heading, own in described
            ]
        are_probes = len({part.name for part in parts}) == 1 and not self._found
        if is_mixed and not are_probes:
            names = [
                part.label if len({p.name for p in parts}) == 1 else part.name for part in parts
            ]
            raise InputError(
                f"--column: {quoted(self._columns[index].heading)} has several series, which may "
                f"be of different things: {listed(names, 20)}. Name those that are meant in its "
                f'place, as in --column "{names[0]}={chosen.kind}:{chosen.unit}"'
            )
        return [
            (heading, chosen._replace(label=(*chosen.label, *words_of(part.label))))
            for part, (heading, _) in zip(parts, described, strict=True)
        ]


def _same_names(texts: list[str]) -> Integers:
    """For each text, the place of the first with that name. "East" and "east." are one vessel."""
    names = (unicodedata.normalize("NFKC", printable(t)).casefold().rstrip(".") for t in texts)
    firsts: dict[str, int] = {}
    return np.array([firsts.setdefault(name, place) for place, name in enumerate(names)])
