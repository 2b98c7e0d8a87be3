"""Which figures can be given in process water, and what each rests on: a table of rules.

A rule gives a basis: a measurand with no value of its own, which carries the status, the reason
and the method. For each figure, the first rule that applies decides.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from daq.science.figures import MEASURED_WITHIN
from daq.science.uncertainty import Measurand

OWN_KLA_WITHIN = 0.35  # a measured KLa must be this sure even without the expected C*∞
LAG_WITHIN = 0.4  # a probe's time constant that is vaguer than this is not given


@dataclass(frozen=True)
class Evidence:
    is_off: bool
    is_run: bool  # DO has answered the latest event, with the air on, and not long ago
    was_under_way: bool  # that event came before the record began
    is_our_seen: bool  # DO is neither too low nor being dosed, and gives OUR usefully
    is_lag_trusted: bool  # the fit is not too poor for it
    is_lag_followed: bool  # several edges have shown it, the last of them lately
    # Half of each 95 % interval, as a share: from the readings alone, and with the expected C*∞.
    own_spread: Mapping[str, float]
    spread: Mapping[str, float]
    usable_within: float
    run: Measurand  # the basis of what a run gives
    uptake: Measurand  # the same, for what also needs to know how much air flowed before
    gas: Measurand | None  # None without recent off-gas
    expected_c_inf: Measurand | None  # None once the readings give C*∞
    held: Mapping[str, Measurand]

    def is_measured(self, name: str) -> bool:
        return self.is_run and self.own_spread[name] <= MEASURED_WITHIN[name]

    @property
    def has_own_kla(self) -> bool:
        return self.is_run and self.own_spread["kla"] <= OWN_KLA_WITHIN

    @property
    def on_c_inf(self) -> str:
        is_assumed = self.expected_c_inf and self.expected_c_inf.assumes
        return "the expected C*∞" if is_assumed else "C*∞ as measured earlier"


class Rule(NamedTuple):
    name: str
    applies: Callable[[Evidence], object]
    basis: Callable[[Evidence], Measurand | None]  # None: the figure is not given


def _always(evidence: Evidence) -> bool:
    return True


def _nothing(evidence: Evidence) -> None:
    return None


def _our_from_kla(e: Evidence) -> Measurand | None:
    if (kla := basis("kla", e)) is None:
        return None
    c_inf = basis("c_inf", e)
    rests = kla.assuming(e.on_c_inf) if e.is_run or (c_inf and c_inf.assumes) else kla
    return rests.by("non-steady-state" if e.is_run else "held-kla")


RULES = {
    "c_inf": (
        Rule("a run gives it", lambda e: e.is_measured("c_inf"), lambda e: e.uptake),
        Rule("the readings leave it open", lambda e: e.expected_c_inf, lambda e: e.expected_c_inf),
        Rule("measured earlier", lambda e: "c_inf" in e.held, lambda e: e.held["c_inf"]),
        Rule("a run is giving it", _always, lambda e: e.uptake.by(e.run.method)),
    ),
    "kla": (
        Rule(
            "no air, or too vague",
            lambda e: e.is_off or e.spread["kla"] > e.usable_within,
            _nothing,
        ),
        Rule(
            "a run gives it",
            lambda e: e.has_own_kla and e.spread["kla"] <= MEASURED_WITHIN["kla"],
            lambda e: e.run,
        ),
        Rule(
            "off-gas over the deficit",
            lambda e: e.gas,
            lambda e: e.gas and e.gas.assuming(e.on_c_inf),
        ),
        Rule(
            "measured earlier", lambda e: not e.is_run and "kla" in e.held, lambda e: e.held["kla"]
        ),
        Rule("a run gives it roughly", lambda e: e.has_own_kla, lambda e: e.run),
        Rule("a run and C*∞ give it", _always, lambda e: e.run.assuming(e.on_c_inf)),
    ),
    "our": (
        Rule("DO does not show it", lambda e: not e.is_our_seen, _nothing),
        Rule("DO falls with no air", lambda e: e.is_off, lambda e: e.uptake.by("air-off")),
        Rule(
            "a run gives it",
            lambda e: e.is_measured("our") and not (e.gas and e.was_under_way),
            lambda e: e.uptake,
        ),
        Rule("the off-gas gives it", lambda e: e.gas, lambda e: e.gas),
        Rule("KLa times the deficit", _always, _our_from_kla),
    ),
    "c_r": (Rule("of a run", lambda e: e.is_run, lambda e: (k := basis("kla", e)) and k.by(None)),),
    "probe_time_constant": (
        Rule("the fit is too poor", lambda e: not e.is_lag_trusted, _nothing),
        Rule("edge after edge shows it", lambda e: e.is_lag_followed, lambda e: e.run.by(None)),
        Rule("too vague", lambda e: e.spread["probe_time_constant"] > LAG_WITHIN, _nothing),
        Rule("a run shows it", lambda e: e.is_run, lambda e: e.run.by(None)),
    ),
}


def basis(figure: str, evidence: Evidence) -> Measurand | None:
    return next((rule.basis(evidence) for rule in RULES[figure] if rule.applies(evidence)), None)


def bases(evidence: Evidence) -> dict[str, Measurand]:
    return {figure: found for figure in RULES if (found := basis(figure, evidence))}
