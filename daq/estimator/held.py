"""What was measured earlier, carried forward to the present air flow and temperature."""

import math
from collections import deque
from dataclasses import dataclass, field, replace
from datetime import datetime

from daq.config.tank import Settings
from daq.core.session import Json, Timeline
from daq.estimator.priors import WANDER
from daq.science.figures import USABLE_WITHIN, Status, graded, rounded, status_of
from daq.science.transfer import EXPONENT_SD, USUAL_EXPONENT
from daq.science.uncertainty import Held, Measurand, arithmetic, product, ratio
from daq.tank.conditions import Conditions
from daq.tank.standard import at_air_flow

THETA_SD = 0.005  # 1.014 to 1.034
NEGLIGIBLE_OUR_MG_L_H = 3.0  # an interval this narrow is of use even around zero
UNKNOWN_AGE_S = 86400.0
CLOCK_SLACK_S = 60.0
RUNS_IN_THE_AIR_LAW = 6


def is_useful_our(our: Measurand, within: float = USABLE_WITHIN) -> bool:
    is_sure = our.half_width <= max(within * our.value, NEGLIGIBLE_OUR_MG_L_H)
    return is_sure and our.value > -our.half_width


@dataclass(frozen=True)
class HeldValue:
    measurand: Measurand
    time_s: float
    conditions: Conditions
    probes: dict[str, Measurand] = field(default_factory=dict)


class HeldValues:
    def __init__(self, settings: Settings, timeline: Timeline) -> None:
        self._settings = settings
        self._timeline = timeline
        self._kept: dict[str, HeldValue] = {}
        self._air_law: deque[tuple[int, float, Measurand]] = deque(maxlen=RUNS_IN_THE_AIR_LAW)

    def keep(self, name: str, value: HeldValue, run: int | None = None) -> None:
        """A guess that agrees with an earlier measurement does not replace it."""
        found = graded(value.measurand, name)
        if not found.known:
            return
        earlier = self.bases().get(name)
        if found.assumes and earlier and not earlier.assumes:
            held = self.recall(name, value.time_s, value.conditions)
            if held and abs(found.value - held.value) < 2 * math.hypot(found.sd, held.sd):
                return
        dated = replace(found, held=Held(self._timeline.iso(value.time_s)))
        self._kept[name] = replace(value, measurand=dated)
        here = value.conditions
        if name == "kla" and run and not found.assumes and here.air_flow.value > 0:
            if self._air_law and self._air_law[-1][0] == run:
                self._air_law.pop()
            kla20 = here.kla20(found).otherwise(found)
            self._air_law.append((run, math.log(here.air_flow.value), kla20))

    def forget(self, name: str, before_s: float) -> None:
        if name in self._kept and self._kept[name].time_s <= before_s:
            del self._kept[name]

    def recall(self, name: str, now_s: float, here: Conditions) -> Measurand | None:
        """A measured value comes back as held, and an assumed one stays assumed."""
        if (kept := self._kept.get(name)) is None:
            return None
        carried = graded(self._carried(name, kept, kept.measurand, now_s, here), name)
        return carried if carried.known and (name != "our" or is_useful_our(carried)) else None

    def bases(self) -> dict[str, Measurand]:
        """Each as it was found, for its status and its date."""
        return {name: kept.measurand for name, kept in self._kept.items()}

    def recall_probes(self, now_s: float, here: Conditions) -> dict[str, dict[str, Measurand]]:
        probes: dict[str, dict[str, Measurand]] = {}
        for name, kept in self._kept.items():
            for probe, own in kept.probes.items():
                dated = replace(own, held=kept.measurand.held)
                probes.setdefault(probe, {})[name] = self._carried(name, kept, dated, now_s, here)
        return probes

    def air_exponent(self) -> Measurand:
        """b in KLa ∝ q^b: a log-log line through the runs so far, weighed against the usual."""
        weight, total = 1 / EXPONENT_SD**2, USUAL_EXPONENT / EXPONENT_SD**2
        if len(self._air_law) > 1:
            mean_log_flow = sum(log_flow for _, log_flow, _ in self._air_law) / len(self._air_law)
            variance = max((kla.sd / kla.value) ** 2 for *_, kla in self._air_law)
            variance += WANDER[self._settings.tank.water]["kla"] ** 2
            for _, log_flow, kla in self._air_law:
                weight += (log_flow - mean_log_flow) ** 2 / variance
                total += (log_flow - mean_log_flow) * math.log(kla.value) / variance
        return Measurand.with_sd(total / weight, weight**-0.5, "air exponent")

    def as_json(self) -> Json:
        """What the next session needs in order to go on holding the measured values."""
        return {
            name: {
                "value": rounded(kept.measurand.value),
                "half_interval": rounded(kept.measurand.half_width),
                "as_of": kept.measurand.held and kept.measurand.held.as_of,
                "conditions": {
                    key: rounded(each.value)
                    for key, each in kept.conditions.shown.items()
                    if each.known
                },
            }
            for name, kept in self._kept.items()
            if name in ("kla", "c_inf") and status_of(kept.measurand) is Status.HELD
        }

    def restore(self, saved: Json, now_s: float) -> None:
        now_unix_s = self._timeline.unix_s(now_s)
        for name, entry in saved.items():
            age_s = UNKNOWN_AGE_S
            if entry["as_of"] and now_unix_s is not None:
                age_s = now_unix_s - datetime.fromisoformat(entry["as_of"]).timestamp()
            if age_s < -CLOCK_SLACK_S:  # the clock has been set back
                age_s = UNKNOWN_AGE_S
            value = Measurand.within(entry["value"], entry["half_interval"])
            levels = {key: Measurand(each) for key, each in entry["conditions"].items()}
            then = Conditions.of(self._settings, levels.get)
            self._kept[name] = HeldValue(
                replace(value, held=Held(entry["as_of"])), now_s - age_s, then
            )

    def _carried(
        self, name: str, kept: HeldValue, value: Measurand, now_s: float, here: Conditions
    ) -> Measurand:
        """Only the value and its interval change; what it rests on stays as it was."""
        then, tank = kept.conditions, self._settings.tank
        age_h = max(now_s - kept.time_s, 0) / 3600
        now = product(value, Measurand.with_sd(1, WANDER[tank.water][name] * math.sqrt(age_h)))
        if name == "c_inf" and here.temperature.known == then.temperature.known:
            now = product(now, ratio(here.saturation_ratio.value, then.saturation_ratio.value))
        if name == "kla" and here.temperature.known and then.temperature.known:
            warmer_c = here.temperature.value - then.temperature.value
            theta = Measurand.with_sd(tank.theta, THETA_SD)
            now = arithmetic(lambda kla, theta: kla * theta**warmer_c, now, theta)
        if name == "kla":
            now = at_air_flow(now, then.air_flow, here.air_flow, self.air_exponent()).otherwise(now)
        return value.with_amount(now.amount)
