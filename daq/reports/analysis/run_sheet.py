"""Which row of the run sheet belongs to which run, and what it changes in that run's conditions."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import PurePath, PureWindowsPath
from statistics import fmean

from daq.config.channels import AT_SEA_LEVEL, in_mg_l
from daq.config.report import RunRow
from daq.core.errors import InputError
from daq.core.session import Json
from daq.display.labels import TERMS
from daq.reports.analysis.source import Source, Span
from daq.science.saturation import saturation_mg_l
from daq.science.uncertainty import Measurand
from daq.tank.conditions import Conditions
from drivers.reading import Quantity
from drivers.units import ATMOSPHERE_KPA

# The fields that a row shares with [tank], and how far a reading may be from each unremarked.
_FIELDS = {
    "air_flow": "air_flow_nm3_h",
    "power": "power_kw",
    "pressure": "pressure_kpa",
    "temperature": "temperature_c",
}
_AGREES_WITHIN = {"air_flow": 0.03, "power": 0.03, "pressure": 0.005}  # as a share
_AGREES_WITHIN_K = 0.5
_SAME_SATURATION = 0.002  # as a share


def tank_facts(rows: Iterable[RunRow], path: PurePath) -> Json:
    """What the sheet says of a file before its runs are known, as fields of [tank]."""
    own = [row for row in rows if not row.session and (not row.file or _likeness(row.file, path))]
    given = {field: [getattr(row, field) for row in own] for field in _FIELDS.values()}
    # Only what every row gives, so that no run is left with the mean of the others.
    return {field: fmean(values) for field, values in given.items() if own and None not in values}


def rows_by_run(
    rows: Mapping[str, RunRow], runs: Mapping[Source, list[int]], kept: Collection[int]
) -> dict[int, RunRow]:
    """`rows` are by where each stands. Each must find its run, and each run that is kept a row."""
    sources = {where: _source(where, row.file, runs) for where, row in rows.items() if row.file}
    if len(sources) < len(rows):
        _refuse_alphabetical_order([source.name for source in runs])
    every = [number for numbers in runs.values() for number in numbers]
    found: dict[int, RunRow] = {}
    for where, row in rows.items():
        source = sources.get(where)
        numbers, among = (runs[source], f" in {source.name}") if source else (every, "")
        if not numbers:
            raise InputError(f"{where}: no run was found{among}")
        is_alone = source and list(sources.values()).count(source) == 1  # so its file decides
        if row.run and not is_alone:
            if row.run not in numbers:
                choices = ", ".join(map(str, numbers))
                raise InputError(f"{where}: there is no run {row.run}{among}; found: {choices}")
            numbers = [row.run]
        for number in numbers:
            if found.setdefault(number, row) is not row:
                raise InputError(f"{where}: run {number}{among} has a row already")
    for source, numbers in runs.items() if rows else ():
        if rowless := [number for number in numbers if number in kept and number not in found]:
            raise InputError(
                f"{source.name}: run {rowless[0]} has no row on the run sheet; "
                "add one, or leave it out with --exclude-run"
            )
    return found


def _refuse_alphabetical_order(names: list[str]) -> None:
    """A shell puts run10.csv before run2.csv, which would give each another run's row."""
    for first, second in pairwise(names):
        a, b = (re.sub(r"\d+", lambda n: n[0].zfill(20), name) for name in (first, second))
        if re.split(r"\d+", a) == re.split(r"\d+", b) and a > b and len(first) > len(second):
            raise InputError(
                f"{first} comes before {second}, so the run sheet's numbers may not be these "
                'runs\'; give the files in order, or name them in a column "file"'
            )


def _likeness(file: str, path: PurePath) -> int:
    """How many parts of the path, from its end, a row names. It may leave out the extension."""
    theirs = [part.casefold() for part in reversed(PureWindowsPath(file).parts)]
    ours = [part.casefold() for part in reversed(path.parts)]
    if theirs[:1] not in (ours[:1], [path.stem.casefold()]):
        return 0
    alike = [a == b for a, b in zip(theirs[1:], ours[1:], strict=False)]
    return 1 + [*alike, False].index(False)


def _source(where: str, file: str, sources: Collection[Source]) -> Source:
    scores = {s: _likeness(file, s.recording.path or PurePath(s.name)) for s in sources}
    best = [source for source, score in scores.items() if 0 < score == max(scores.values())]
    if not best:
        names = ", ".join(source.name for source in sources)
        raise InputError(f'{where}: "{file}" is not one of the sources: {names}')
    if len(best) > 1:
        raise InputError(f'{where}: several sources are "{file}"; give its folder and extension')
    return best[0]


def with_row(here: Conditions, row: RunRow | None) -> Conditions:
    """What someone read during the run is a measurement, and stands before any other value."""
    given: Json = {name: Measurand(value) for name, value in _given(row).items()}
    return replace(here, **given) if given else here


def doubts(source: Source, span: Span, row: RunRow, others: Iterable[RunRow]) -> Iterator[str]:
    """Where the instruments contradict a row, or where it has a gap that a stated value fills."""
    given, elsewhere = _given(row), {name for each in others for name in _given(each)}
    for name in _FIELDS:
        label, unit = TERMS[name].label.lower(), TERMS[name].unit
        read = source.level(Quantity(name), span)
        if name in given and read:
            most = (
                _AGREES_WITHIN[name] * given[name] if name in _AGREES_WITHIN else _AGREES_WITHIN_K
            )
            if abs(read.value - given[name]) > most:
                yield (
                    f"the run sheet's {label}, {given[name]:.4g} {unit}, is used, "
                    f"but the instruments read {read.value:.4g} {unit}"
                )
        elif name in elsewhere and name not in given and not read:
            yield f"the run sheet gives the {label} of other runs, but not of this one"


def per_cent_gain(
    source: Source, probe: str, span: Span, before: Conditions, here: Conditions
) -> float:
    """For mg/L that was worked out from per cent, at a temperature or pressure since replaced."""
    for channel, series in source.channels(Quantity.DO_SATURATION).items():
        if in_mg_l(channel) != source.probe_channels[probe] or not before.temperature.known:
            continue
        then_mg_l, now_mg_l = (
            saturation_mg_l(
                each.temperature.value,
                ATMOSPHERE_KPA if channel.name == AT_SEA_LEVEL else each.pressure.value,
                each.salinity.value,
            )
            for each in (before, here)
        )
        pct, mg_l = (each.between(*span).values.sum() for each in (series, source.probes[probe]))
        # A probe's own mg/L owes nothing to our conditions, and so does not bear this ratio.
        if abs(mg_l - pct / 100 * then_mg_l) < _SAME_SATURATION * mg_l:
            return now_mg_l / then_mg_l
    return 1.0


def _given(row: RunRow | None) -> dict[str, float]:
    values = {name: getattr(row, field, None) for name, field in _FIELDS.items()}
    return {name: value for name, value in values.items() if value is not None}
