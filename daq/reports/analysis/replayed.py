"""What a replay of a recording finds: its runs, its stretches with the air off, and bad probes."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

from daq.config.report import RunRow
from daq.core.session import Item, Mark, Recording
from daq.estimator.result import Estimate
from daq.recordings.replay import replay
from daq.reports.analysis.source import Source, Span
from daq.reports.model import Figures
from daq.science.transfer import UPTAKE_FACTOR
from daq.science.uncertainty import Measurand, arithmetic, product
from drivers.reading import Channel, Quantity

AIR_OFF = "air-off"  # the estimator's name for the method
_LEAD_IN_S = 300.0  # in process water: the steady DO from which a run starts
_OF_DO = (Quantity.DO, Quantity.DO_SATURATION)


class Fall(NamedTuple):
    """A stretch with the air off, and the estimate from the lowest DO that had oxygen enough."""

    span: Span
    estimate: Estimate | None


@dataclass
class Analysis:
    # The result of each run, and the row of a guided test that marks it out.
    runs: list[tuple[Estimate, RunRow | None]] = field(default_factory=list)
    falls: list[Fall] = field(default_factory=list)
    final: Estimate = field(init=False)
    _probe_changes: list[Estimate] = field(default_factory=list)

    @classmethod
    def of(cls, source: Source) -> Self:
        found = cls()
        found.runs = [(run, None) for run in found._follow(source, source.recording)]
        return found

    @classmethod
    def of_stretches(cls, source: Source) -> Self | None:
        """Each is replayed alone, so that nothing before or after it can change its run."""
        found = None
        for row, stretch in _stretches(source):
            found = found or cls()
            runs = {(run.run_span_s or (0, 0)): run for run in found._follow(source, stretch)}
            if own := [span for span in runs if sum(span) / 2 >= (row.from_s or 0)]:
                found.runs.append((runs[max(own, key=lambda span: span[1] - span[0])], row))
        return found

    def _follow(self, source: Source, recording: Recording) -> list[Estimate]:
        """Gives the result of each run."""
        runs, was_off = {}, False
        critical_mg_l = source.settings.estimator.critical_do_mg_l
        for estimate in replay(recording, source.settings):
            self.final, is_off = estimate, estimate.kla.method == AIR_OFF
            if is_off:
                self._follow_fall(estimate, was_off, critical_mg_l)
            elif estimate.run is not None:
                runs[estimate.run] = estimate
            # The result of a run that has ended comes between the estimates of the present.
            if not (estimate.basis and estimate.basis.is_over):
                was_off = is_off
            changes = self._probe_changes
            if not changes or changes[-1].excluded_probes != estimate.excluded_probes:
                changes.append(estimate)
        return [each for each in runs.values() if not self._was_off(each)]

    def excluded_at(self, elapsed_s: float) -> dict[str, str]:
        """The probes that had no say in the tank's value, and what was wrong with each."""
        after = bisect_right(self._probe_changes, elapsed_s, key=lambda each: each.elapsed_s)
        estimate = self._probe_changes[max(after - 1, 0)]
        return {name: estimate.suspect_probes[name] for name in estimate.excluded_probes}

    def _was_off(self, run: Estimate) -> bool:
        """With hindsight, what was taken for a run may be a fall with the air off."""
        middle_s = sum(run.run_span_s or ()) / 2
        return any(start_s < middle_s < end_s for (start_s, end_s), _ in self.falls)

    def _follow_fall(self, now: Estimate, goes_on: bool, critical_mg_l: float) -> None:
        (start_s, _), best = self.falls.pop() if goes_on else ((now.elapsed_s, 0), None)
        if now.our.method == AIR_OFF and now.basis and not now.basis.figures["our"].held:
            do_mg_l = now.conditions["do"]
            if best is None or critical_mg_l <= do_mg_l <= best.conditions["do"]:
                best = now
        self.falls.append(Fall((start_s, now.elapsed_s), best))


def _stretches(source: Source) -> Iterator[tuple[RunRow, Recording]]:
    """Each starts with the last reading of all but DO, as a rotameter's entry still stands."""
    lead_s = _LEAD_IN_S if source.settings.tank.water == "process" else 0.0
    rows = sorted(source.stretches, key=lambda row: row.from_s or 0)
    spans = [((row.from_s or 0) - lead_s, row.to_s or 0) for row in rows]
    parts: list[list[Item]] = [[] for _ in rows]
    standing: dict[Channel, Item] = {}
    for item in source.recording.items():
        for (start_s, end_s), part in zip(spans, parts, strict=True):
            if start_s <= item.elapsed_s <= end_s:
                if not part:
                    part += (each._replace(elapsed_s=item.elapsed_s) for each in standing.values())
                part.append(item)
        if not (isinstance(item, Mark) or item.value is None or item.channel.quantity in _OF_DO):
            standing[item.channel] = item
    for row, part in zip(rows, parts, strict=True):
        if part:
            span_s = part[0].elapsed_s, part[-1].elapsed_s
            yield row, replace(source.recording, items=part.__iter__, span_s=span_s, earlier=None)


def figures_of(source: Source, found: Figures) -> Figures:
    """The estimator's figures, with any stated error of the probes' calibration put in."""
    figures = {name: _as_of_the_test(each) for name, each in found.items()}
    gain = source.of_do(Measurand(1.0))
    if not gain.sd:
        return figures
    is_measured = has_measured_c_inf(found)
    read = [name for name in ("c_r", "c_inf", "our") if is_measured or name == "c_r"]
    if "our" in figures and figures["our"].method == AIR_OFF:
        read.append("our")
    changed = {name: product(figures[name], gain) for name in read if name in figures}
    if "our" not in read and {"our", "kla", "c_r"} <= set(figures):
        m = UPTAKE_FACTOR[source.settings.estimator.model]
        changed["our"] = arithmetic(
            lambda our, kla, c_r, g: our - kla * c_r * (g - 1) / m,
            *(figures[name] for name in ("our", "kla", "c_r")),
            gain,
        )
    return figures | {name: figures[name].with_amount(n.amount) for name, n in changed.items()}


def has_measured_c_inf(figures: Figures) -> bool:
    """The expected C*∞ has no method."""
    return figures["c_inf"].method is not None


def _as_of_the_test(figure: Measurand) -> Measurand:
    """A report has no present, so what the estimator holds from before is an assumption."""
    if not figure.held:
        return figure
    return Measurand(figure.amount, figure.assumes, method=figure.method).assuming(
        "a value that was measured earlier"
    )
