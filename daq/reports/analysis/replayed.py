"""What a replay of a recording finds: its runs, its stretches with the air off, and bad probes."""

from bisect import bisect_right
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from daq.estimator.result import Estimate
from daq.recordings.replay import replay
from daq.reports.analysis.source import Source, Span
from daq.reports.model import Figures
from daq.science.transfer import UPTAKE_FACTOR
from daq.science.uncertainty import Measurand, arithmetic, product

AIR_OFF = "air-off"  # the estimator's name for the method


class Fall(NamedTuple):
    """A stretch with the air off, and the estimate from the lowest DO that had oxygen enough."""

    span: Span
    estimate: Estimate | None


@dataclass
class Analysis:
    runs: dict[int, Estimate] = field(default_factory=dict)  # the result of each
    falls: list[Fall] = field(default_factory=list)
    final: Estimate = field(init=False)
    _probe_changes: list[Estimate] = field(default_factory=list)

    @classmethod
    def of(cls, source: Source) -> Self:
        found, was_off = cls(), False
        critical_mg_l = source.settings.estimator.critical_do_mg_l
        for estimate in replay(source.recording, source.settings):
            found.final, is_off = estimate, estimate.kla.method == AIR_OFF
            if is_off:
                found._follow_fall(estimate, was_off, critical_mg_l)
            elif estimate.run is not None:
                found.runs[estimate.run] = estimate
            # The result of a run that has ended comes between the estimates of the present.
            if not (estimate.basis and estimate.basis.is_over):
                was_off = is_off
            changes = found._probe_changes
            if not changes or changes[-1].excluded_probes != estimate.excluded_probes:
                changes.append(estimate)
        found.runs = {n: each for n, each in found.runs.items() if not found._was_off(each)}
        return found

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
