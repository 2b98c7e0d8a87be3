"""One regime's result: a fit for each probe, and the tank's value from them all."""

from dataclasses import dataclass, replace
from statistics import median

import numpy as np

from daq.estimator.balance import Balance, Solution
from daq.estimator.chain import links_for
from daq.estimator.history import View
from daq.estimator.inputs import Probe
from daq.estimator.known import Known, mean_of
from daq.estimator.probes import LEFT_OUT
from daq.estimator.regime import Cause, Regime
from daq.estimator.result import Curve
from daq.estimator.verdict import LEAST_FOLDS, Evidence, Verdict, judge, solve_freely

Fit = tuple[Balance, Solution]

AGREEMENT = {"kla": 0.10, "c_inf": 0.05}
_NAMES = {"kla": "KLa", "c_inf": "C*inf"}


@dataclass(frozen=True)
class Outcome:
    regime: Regime
    span_s: tuple[float, float]
    evidence: Evidence
    figures: dict[str, Known]
    verdicts: dict[str, Verdict]
    suspects: dict[str, str]
    warnings: list[str]

    @property
    def probes(self) -> dict[str, dict[str, Known]]:
        return {name: self.verdicts[name].figures for name in sorted(self.verdicts)}

    def curves(self) -> dict[str, Curve]:
        return {each.balance.probe.channel_id: _curve(each) for each in self.verdicts.values()}


def fit_regime(
    evidence: Evidence, view: View, doubted: list[Probe], last: Outcome | None
) -> Outcome | None:
    """Doubted probes get their own fit, but have no say in the tank's value.

    The last outcome of the same regime is only a place to start from.
    """
    clean = evidence.settings.tank.water == "clean"

    def attempt(probe: Probe, evidence: Evidence, start: Solution | None = None) -> Fit | None:
        links = links_for(evidence.chain, probe, view.now_s, view.floor_mg_l, clean)
        balance = Balance(evidence.settings, probe, links, evidence.our_is_changing)
        if not start and last and last.evidence.chain == evidence.chain:
            start = last.verdicts[probe.name].solution if probe.name in last.verdicts else None
        return (balance, solve_freely(balance, evidence, start)) if balance.is_solvable else None

    def fit_lead(evidence: Evidence) -> tuple[Evidence, Fit | None]:
        """OUR is taken as constant, unless a curve is long enough to show that it is not."""
        evidence = replace(evidence, our_is_changing=False)
        constant, regime = attempt(view.probes[0], evidence), evidence.chain[-1]
        unbroken = constant and all(link.joined for link in constant[0].links[1:])
        is_long = regime.shape and regime.shape.folds > LEAST_FOLDS
        if constant and unbroken and is_long and not clean:
            changing = replace(evidence, our_is_changing=True)
            fit = attempt(view.probes[0], changing, constant[1])
            if fit and fit[1].our_is_changing:
                return changing, fit
        return evidence, constant

    while True:
        evidence, lead = fit_lead(evidence)
        if len(evidence.chain) == 1 or (lead and _holds_together(evidence.chain, lead[1])):
            break
        dropped, *chain = evidence.chain
        cut = not clean and bool(lead and (dropped.is_off or dropped.run))
        evidence = replace(evidence, chain=chain, is_cut_short=evidence.is_cut_short or cut)

    verdicts: dict[str, Verdict] = {}
    for probe in [*view.probes, *doubted]:
        fitted = lead if probe is view.probes[0] else attempt(probe, evidence)
        if fitted and (verdict := judge(*fitted, evidence)).figures:
            verdicts[probe.name] = verdict
    trusted = {p.name: verdicts[p.name].figures for p in view.probes if p.name in verdicts}
    if 2 * len(trusted) < len(view.probes):
        return None

    suspects, outliers = _disagreement(trusted)
    figures = {}
    for name in ("kla", "c_inf", "our", "c_r"):
        values = [own[name] for key, own in trusted.items() if name in own and key not in outliers]
        if values and 2 * len(values) >= len(trusted) - len(outliers):
            figures[name] = mean_of(values)
    balance = verdicts[next(iter(trusted))].balance
    span_s = (balance.links[-1].start_s, min(balance.links[-1].spans_s[-1][1], view.now_s))
    warnings = _warnings(evidence, view, figures)
    return Outcome(evidence.chain[-1], span_s, evidence, figures, verdicts, suspects, warnings)


def _holds_together(chain: list[Regime], solution: Solution) -> bool:
    """Whether one OUR and one C*∞ fit nearly as well as a free curve for each regime."""
    apart_mg_l = max(regime.shape.rms_mg_l for regime in chain if regime.shape)
    return float(np.sqrt(np.mean(solution.residual_mg_l**2))) < 1.5 * apart_mg_l + 0.02


def _disagreement(probes: dict[str, dict[str, Known]]) -> tuple[dict[str, str], set[str]]:
    """Probes that differ from the rest; those among them that stand alone are left out."""
    suspects, outliers = {}, set()
    for figure, allowed in AGREEMENT.items():
        values = {name: own[figure].value for name, own in probes.items() if figure in own}
        for name, value in values.items():
            others = [other for key, other in values.items() if key != name]
            if not others:
                continue
            typical = sorted(others, key=lambda other: other.n)[(len(others) - 1) // 2]
            centre = median(other.n for other in values.values()) if others[1:] else typical.n
            off_by = abs(value.n - centre)
            if off_by > max(allowed * centre, 3 * (value - typical).s) and name not in suspects:
                suspects[name] = (
                    f"disagrees: its {_NAMES[figure]} is {value.n / centre - 1:+.0%} "
                    "from the other probes'"
                )
                if others[1:] and off_by > 3 * max(abs(other.n - centre) for other in others):
                    outliers.add(name)
                    suspects[name] += LEFT_OUT
    return suspects, outliers


def _warnings(evidence: Evidence, view: View, figures: dict[str, Known]) -> list[str]:
    warnings = []
    if any(regime.inferred_off_bend is not None for regime in evidence.chain):
        warnings.append(
            "that the air was off is inferred from DO alone; if it was only turned down, "
            "OUR and C*inf read low"
        )
    if evidence.our_is_changing:
        warnings.append("OUR changed during this test; the fit takes the change as steady")
    last = evidence.chain[-1]
    if last.cause is Cause.START and "kla" in figures and evidence.settings.tank.water == "process":
        assert last.shape
        if not evidence.offgas_our and last.shape.do_mg_l[0] < view.c_inf_mg_l:
            warnings.append(
                "nothing shows what set this curve off; a load that was dying away, as after a "
                "feed, would give the same curve and another KLa"
            )
    if evidence.is_cut_short:
        warnings.append("the earlier part of this test does not fit the same OUR and is left out")
    return warnings


def _curve(verdict: Verdict) -> Curve:
    balance, solution = verdict.balance, verdict.solution
    last_s, start_s = balance.times_s[-1], balance.links[-1].start_s
    ahead_s = max(last_s - start_s, 60.0) / 4
    if "kla" in verdict.figures:
        ahead_s = max(ahead_s, start_s + 4.5 * 3600 / solution.kla_per_h.n - last_s)
    forecast_s = last_s + np.linspace(0, ahead_s, 40)
    forecast = np.maximum(balance.predict(solution.parameters[None], forecast_s)[0], 0)
    fitted = balance.do_mg_l - solution.residual_mg_l
    parts = (balance.times_s, fitted, solution.residual_mg_l, forecast_s, forecast)
    return Curve(*(part.round(4).tolist() for part in parts))
