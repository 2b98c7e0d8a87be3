"""The kinds of report, and what they all share: the job, the guarantees and the tank."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import NamedTuple

from pydantic import ValidationError

from daq.config.file import Config
from daq.config.report import ReportConfig
from daq.config.setup import SETUP_KEY
from daq.core.errors import InputError
from daq.core.session import Json, Mark, Recording
from daq.display.labels import TERMS
from daq.recordings.source import settings_for
from daq.reports.analysis.budget import unstated, with_error
from daq.reports.analysis.guarantees import OperatingPoint, impossibility, standing
from daq.reports.analysis.records import records, without_readings
from daq.reports.analysis.run_sheet import tank_facts
from daq.reports.analysis.source import Source, Water, for_water
from daq.reports.inputs import TANK_FIELDS, TypedValues, flag, stands_for
from daq.reports.kinds import alpha, clean_water, offgas, our, process, respirogram
from daq.reports.model import Report, Row
from daq.science.figures import graded, reason_of
from daq.science.uncertainty import Measurand, stated
from daq.tank.readings import probe_name
from drivers.reading import Quantity
from drivers.table import describe


class _Kind(NamedTuple):
    build: Callable[[Sequence[Source], ReportConfig, TypedValues], Report]
    options: str = ""
    waters: tuple[Water, ...] = ("process",)  # of each source in turn; the last repeats


_KINDS = {
    "clean-water": _Kind(clean_water.build, waters=("clean",)),
    "process": _Kind(process.build, "our"),
    "offgas": _Kind(offgas.build),
    "our": _Kind(our.build, "blank dilution vss"),
    "alpha": _Kind(alpha.build, "our", ("clean", "process", "clean")),
    "respirogram": _Kind(respirogram.build, "kla cod_standard yield cod dilution vss sample_do"),
}
_WITH_RUNS = ("clean-water", "process", "alpha")  # the kinds that take a run sheet


def build_report(
    kind: str, recordings: Sequence[Recording], config: Config, inputs: TypedValues
) -> Report:
    build, options, waters = _KINDS[kind]
    for name in inputs.typed.keys() - {*options.split(), *TANK_FIELDS}:
        raise InputError(f"{flag(name)} has no use in report {kind}")
    if inputs.excluded("run") and kind in ("offgas", "respirogram"):
        raise InputError(f"--exclude-run has no use in report {kind}, which has no runs")
    if inputs.run_sheet and kind not in _WITH_RUNS:
        raise InputError(f"--run-sheet has no use in report {kind}")
    limits = _with_setup(config, recordings)
    sources, warnings = [], []
    tests: list[object] = []
    for recording in _without_probes(recordings, inputs.excluded("probe")):
        test = recording.snapshot.get(SETUP_KEY, {}).get("sessions") or object()
        if test not in tests or not recording.setup.get("run"):
            tests.append(test)
        index = len(tests) - 1
        settings, water = settings_for(recording, config), waters[min(index, len(waters) - 1)]
        is_described = "tank" in recording.snapshot or (
            kind != "alpha" and "tank" in config.snapshot
        )
        if is_described and settings.tank.water != water and kind != "our" and index < 2:
            warnings.append(
                f"{recording.name}: was configured as {settings.tank.water} water, "
                f"but this report takes it as {water} water"
            )
        if limits.hood_area_m2:  # [report] is always that of the present config
            settings = settings.model_copy(update={"has_hood_meter": True})
        tank = settings.tank.model_copy(update=tank_of(kind, recording.path, limits, inputs))
        settings = for_water(settings.model_copy(update={"tank": tank}), water)
        rows = _with_setup(config, [recording]).runs
        stretches = [row for row in rows if row.session and row.session == recording.session]
        sources.append(Source(recording, settings, limits.uncertainty, index, stretches))
        warnings += sources[-1].warnings
    hashes = [source.sha256 for source in sources if source.series]
    if len(set(hashes)) < len(hashes):
        raise InputError("two of the sources have the same readings, so they are not replicates")

    report = build(sources, limits, inputs)
    if "air_flow" in report.results:
        mean = report.results["air_flow"].without_interval()
        report.results["air_flow"] = with_error(mean, limits.uncertainty, "air_flow")
    report.revise(graded)
    report.warnings = list(dict.fromkeys(warnings + report.warnings))
    report.tank = _tank(sources[0], kind)
    rows = list(inputs.rows(limits).values()) if kind in _WITH_RUNS else []
    for name, typed in inputs.typed.items():
        if rows and all(getattr(row, TANK_FIELDS.get(name, ""), None) is not None for row in rows):
            report.hints.append(f"{flag(name)} is not used, as the run sheet gives it")
        elif _is_measured(stands_for(name), sources, kind):
            report.hints.append(f"{flag(name)} is not used, as the readings include it")
        else:
            report.given[name] = typed if isinstance(typed, str) else ", ".join(typed)
    if "altitude" in report.given:
        report.warnings.append(
            f"The pressure, {inputs['pressure'].value:.1f} kPa, is the usual one at that altitude. "
            "The weather can move it by 2 %, which the intervals do not allow for"
        )
    report.records = records(sources, limits.instruments, inputs.exclusions)
    report.job, report.stated = limits.job, limits.uncertainty
    _judge(report, limits)
    report.hints += _hints(report, sources, limits)
    return report


def tank_of(kind: str, path: PurePath | None, limits: ReportConfig, inputs: TypedValues) -> Json:
    """The fields of [tank] that the options give, and for a file, the run sheet."""
    rows = inputs.rows(limits).values() if kind in _WITH_RUNS else ()
    return inputs.tank | (tank_facts(rows, path) if path else {})


def _with_setup(config: Config, recordings: Sequence[Recording]) -> ReportConfig:
    """What was set up for a session stands before the config, and the first source's first."""
    table = dict(config.snapshot.get("report", {}))
    for recording in reversed(recordings):
        table |= recording.setup
    try:
        return ReportConfig.model_validate(table)
    except ValidationError as error:
        raise InputError(f"the set-up of the test: {describe(error, table)}") from None


def _without_probes(recordings: Sequence[Recording], names: Sequence[str]) -> list[Recording]:
    probes = [c for each in recordings for c in each.channels if c.quantity is Quantity.DO]
    known = dict.fromkeys(map(probe_name, probes))
    for name in names:
        if name not in known:
            raise InputError(f'--exclude-probe: "{name}" is not one of {", ".join(known)}')
    if names and set(names) == set(known):
        raise InputError("--exclude-probe: that leaves no probe")
    unwanted = {channel for channel in probes if probe_name(channel) in names}

    def without(recording: Recording) -> Recording:
        return replace(
            recording,
            items=lambda: (
                item
                for item in recording.items()
                if isinstance(item, Mark) or item.channel not in unwanted
            ),
        )

    return [without(each) if unwanted else each for each in recordings]


def _is_measured(option: str, sources: Sequence[Source], kind: str) -> bool:
    if option == "air_flow" and kind == "offgas":
        return False  # the meter may be that of the hood
    is_a_condition = option in ("temperature", "pressure", "air_flow", "power")
    return is_a_condition and all(source.channels(Quantity(option)) for source in sources)


def _judge(report: Report, limits: ReportConfig) -> None:
    air_flow = report.results.get("air_flow", Measurand.lacking("an air flow"))
    own, *others = report.points or [OperatingPoint((), air_flow, {})]
    points = [own._replace(figures={**own.figures, **report.results}), *others]
    if mistake := impossibility(points):
        report.warnings.insert(0, mistake)
        report.revise(_in_doubt)
    report.guarantees = [standing(each, points, limits.uncertainty) for each in limits.guarantees]
    report.warnings += (
        f"the guarantee of {TERMS[each.guarantee.figure].label} names no air flow, so only run"
        f"{'s' * (len(each.point.runs) > 1)} {each.point.numbers} decided it"
        for each in report.guarantees
        if others and each.point and each.guarantee.air_flow_nm3_h is None
    )


def _in_doubt(number: Measurand, kind: str) -> Measurand:
    is_affected = kind in ("sotr", "sote", "sae", "otr", "ote")
    return number.assuming("inputs that give an impossible result") if is_affected else number


def _tank(source: Source, kind: str) -> Row:
    tank, here = source.settings.tank, source.conditions(source.recording.span_s)
    facts = {"volume": here.volume, "diffuser_depth": here.depth}
    if kind in ("process", "offgas"):
        facts |= {
            "c_inf_20": stated(tank.c_inf_20_mg_l, "c_inf_20"),
            "beta": here.beta,
            "inflow": Measurand(24 * tank.inflow_m3_h),
            "inflow_do": stated(tank.inflow_do_mg_l if tank.inflow_m3_h else None, "inflow"),
        }
    if kind in ("our", "respirogram"):
        facts = {"temperature": here.temperature}
    else:
        facts["theta"] = Measurand(tank.theta)
        facts = {key: fact.assuming("the config") for key, fact in facts.items()}
    known = {key: fact.without_interval() for key, fact in facts.items() if fact.known}
    return {"name": tank.name, "omega_rule": here.omega_rule, **known}


def _for_a_witness(report: Report, limits: ReportConfig) -> list[str]:
    keys = ["number", "revision", "operator", "witness", "diffusers", "cobalt"]
    keys += ["power_basis"] * report.results["sae"].known
    absent = [key for key in keys if key not in report.job]
    return absent + ["each probe's position and calibration"] * (not limits.instruments)


def _hints(report: Report, sources: Sequence[Source], limits: ReportConfig) -> Iterator[str]:
    needs = {need for number in report.results.values() for need in number.needs}
    here = [source.conditions(source.recording.span_s) for source in sources]
    lacking = [
        name
        for name in TANK_FIELDS
        if any(needs.intersection(getattr(each, stands_for(name)).needs) for each in here)
    ]
    if lacking:
        yield f"in place of a config, you can give {', '.join(map(flag, lacking))}"
    for check in report.checks:
        if not check.found.known:
            yield f"not checked: {check.name}: {reason_of(check.found)}"
    for each in report.guarantees:
        if not each.result.known:
            yield f"the guarantee of {each.guarantee.figure} {reason_of(each.result)}"
    if report.guarantees and report.runs and (keys := _for_a_witness(report, limits)):
        yield f"a witness may ask for these, under [report]: {', '.join(keys)}"
    if report.guarantees and (keys := unstated(limits.uncertainty, report.results)):
        yield f"no verdict allows for an error in {', '.join(keys)}: see [report.uncertainty]"
    for instrument in without_readings(sources, limits.instruments):
        yield f'[[report.instrument]] "{instrument.name}" is listed, but has no readings'
    for source in sources:
        then = source.recording.snapshot.get("report", {}) | source.recording.setup
        for key in ("client", "project", "operator"):
            if (text := str(then.get(key, "")).strip()) not in ("", report.job.get(key)):
                yield f'{source.name} ran with {key} = "{text}", which the report does not say'
