"""One regime's result: a fit for each probe, and the tank's value from them all."""

from dataclasses import dataclass, replace
from statistics import median

import numpy as np

from daq.estimator.balance import Balance, Solution
from daq.estimator.chain import links_for
from daq.estimator.history import View
from daq.estimator.inputs import Probe
from daq.estimator.known import Known, mean_of
from daq.estimator.regime import Regime
from daq.estimator.result import Curve
from daq.estimator.verdict import Evidence, Verdict, judge, solve_freely

AGREEMENT = {"kla": 0.10, "c_inf": 0.05}
_NAMES = {"kla": "KLa", "c_inf": "C*inf"}


@dataclass(frozen=True)
class Outcome:
    regime: Regime
    span_s: tuple[float, float]
    evidence: Evidence
    figures: dict[str, Known]
    probes: dict[str, dict[str, Known]]
    suspects: dict[str, str]
    curves: dict[str, Curve]
    warnings: list[str]


def fit_regime(evidence: Evidence, view: View, doubted: list[Probe]) -> Outcome | None:
    """Doubted probes get their own fit, but have no say in the tank's value."""
    clean = evidence.settings.tank.water == "clean"

    def attempt(probe: Probe) -> tuple[Balance, Solution] | None:
        links = links_for(evidence.chain, probe, view.now_s, view.floor_mg_l, clean)
        balance = Balance(evidence.settings, probe, links)
        return (balance, solve_freely(balance, evidence)) if balance.has_enough_points else None

    lead = attempt(view.probes[0])
    shortened = False
    while len(evidence.chain) > 1 and not (lead and _holds_together(evidence.chain, lead[1])):
        shortened |= lead is not None and any(
            each.is_off or each.run for each in evidence.chain[:1]
        )
        evidence = replace(evidence, chain=evidence.chain[1:])
        lead = attempt(view.probes[0])

    verdicts: dict[str, Verdict] = {}
    curves = {}
    for probe in [*view.probes, *doubted]:
        fitted = lead if probe is view.probes[0] else attempt(probe)
        if fitted and (verdict := judge(*fitted, evidence)).figures:
            verdicts[probe.name], curves[probe.channel_id] = verdict, _curve(verdict)
    probes = {name: verdicts[name].figures for name in sorted(verdicts)}
    trusted = {probe.name: probes[probe.name] for probe in view.probes if probe.name in probes}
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
    warnings = _warnings(evidence.chain, shortened)
    return Outcome(
        evidence.chain[-1], span_s, evidence, figures, probes, suspects, curves, warnings
    )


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
                    suspects[name] += "; left out of the tank's value"
    return suspects, outliers


def _warnings(chain: list[Regime], shortened: bool) -> list[str]:
    warnings = []
    if any(regime.inferred_off_bend is not None for regime in chain):
        warnings.append(
            "that the air was off is inferred from DO alone; if it was only turned down, "
            "OUR and C*inf read low"
        )
    if shortened:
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
