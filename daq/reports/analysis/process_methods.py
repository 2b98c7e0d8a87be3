"""The methods of a process-water test. Each gives its figures under both models."""

from dataclasses import replace
from typing import TypeAlias

from daq.reports.analysis.runs import Run
from daq.reports.analysis.source import Source, Span
from daq.reports.model import Figures
from daq.science import process
from daq.science.transfer import UPTAKE_FACTOR
from daq.science.uncertainty import (
    Measurand,
    average,
    derive,
    difference,
    product,
    ratio,
    total,
)
from daq.tank.conditions import Conditions
from daq.tank.standard import standard_figures

ByModel: TypeAlias = dict[str, Figures]

CYCLE, STEPS, OFFGAS = "air off and on", "air steps", "off-gas"
NON_STEADY, STEADY = "non-steady-state", "steady-state"
NEEDS = {
    NON_STEADY: "a transient with the air on",
    CYCLE: "a stretch with the air off, and a transient",
    STEPS: "a step in the air flow that moves DO by 2 mg/L or so",
    STEADY: "steady DO, either before the air goes off or at the end with --our",
}
NO_OUR = Measurand.lacking("a test that gives the uptake rate")
_BY_OUR_METHOD = {"air-off": CYCLE, "air-step": STEPS, "off-gas": OFFGAS}
_STEADY_SHARE = 0.05  # DO is steady if it moves at under this share of the uptake rate


def method_of(figures: Figures) -> str:
    """By how the estimator came to its uptake rate."""
    return _BY_OUR_METHOD.get(figures.get("our", NO_OUR).method or "", NON_STEADY)


def of_run(run: Run) -> dict[str, ByModel]:
    """The estimator's result first, and then what the transient alone would give."""
    here, method = run.conditions, method_of(run.figures)
    kla, c_inf, our = run.figures["kla"], run.figures["c_inf"], run.figures.get("our", NO_OUR)
    used = here.settings.estimator.model
    found: ByModel = {}
    for model, m in UPTAKE_FACTOR.items():
        if model == used:
            found[model] = under(model, here, kla, c_inf, our)
        elif method in (CYCLE, OFFGAS):  # R is measured, so the plateau calls for another C*∞
            more = product(m - UPTAKE_FACTOR[used], ratio(our, kla))
            found[model] = under(model, here, kla, total(c_inf, more), our)
        else:  # the curves give m·R
            found[model] = under(model, here, kla, c_inf, product(our, UPTAKE_FACTOR[used] / m))
    if method == NON_STEADY and our.known:
        return {method: found}
    return {method: found} | {NON_STEADY: non_steady_state(here, kla, run.figures["c_r"])}


def non_steady_state(here: Conditions, kla: Measurand, plateau: Measurand) -> ByModel:
    c_inf, inflow = here.c_inf(), here.through_flow(plateau)
    return {
        model: under(
            model, here, kla, c_inf, derive(process.steady_our, kla, c_inf, plateau, inflow, m)
        )
        for model, m in UPTAKE_FACTOR.items()
    }


def steady_state(source: Source, span: Span, our: Measurand, excluded: set[str]) -> ByModel | None:
    lines = [line for name, line in source.do_lines(span).items() if name not in excluded]
    slope = average([line.slope_per_h for line in lines])
    if not slope.known or abs(slope.value) > _STEADY_SHARE * our.value:
        return None
    here, do = source.conditions(span), average([line.mean for line in lines], "probes")
    # What little DO still moves is put into the balance, as if it were outflow.
    c_inf, inflow = here.c_inf(), difference(here.through_flow(do), slope)
    return {
        model: under(model, here, derive(process.steady_kla, our, c_inf, do, inflow, m), c_inf, our)
        for model, m in UPTAKE_FACTOR.items()
    }


def under(
    model: str, here: Conditions, kla: Measurand, c_inf: Measurand, our: Measurand
) -> Figures:
    estimator = here.settings.estimator.model_copy(update={"model": model})
    here = replace(here, settings=here.settings.model_copy(update={"estimator": estimator}))
    standard = standard_figures(here, [(kla, c_inf)], our)
    return {
        "kla": kla,
        "kla20": standard["kla20"],
        "c_inf": c_inf,
        "our": our,
        "sotr_pw": standard["sotr"],
        "sote_pw": standard["sote"],
        "alpha_sote": ratio(standard["sote"], here.beta),
        "sae": standard["sae"],
    }
