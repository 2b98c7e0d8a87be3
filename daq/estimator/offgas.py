"""The off-gas analyser, as its readings arrive: what it samples, and the OTE that it shows."""

import math

from daq.config.tank import Settings
from daq.core.notes import Note
from daq.estimator.inputs import Inputs
from daq.estimator.trace import Trace
from daq.science.uncertainty import Measurand
from daq.tank import offgas
from daq.tank.conditions import Conditions
from daq.tank.marks import action_of, position_of
from daq.tank.offgas import SAMPLED_AFTER, Gas, ReferenceAir, Sampled
from drivers.reading import Quantity

LONG_REFERENCE_S = 900.0
LOOK_BACK_S = 60.0  # the off-gas before reference air is taken from this far before the mark
LEAST_OTE = 0.02  # process water takes more than this from any gas that has passed through it
GREATEST_OTE = 0.7  # about 7 % for each metre of a tank 10 m deep

_OTHERS = (Quantity.OFFGAS_CO2, Quantity.OFFGAS_HUMIDITY, Quantity.OFFGAS_TEMPERATURE)


class Analyser:
    def __init__(self, settings: Settings, inputs: Inputs) -> None:
        self._settings = settings
        self._inputs = inputs
        self._flush_s = offgas.flush_s(settings.offgas)
        self._sampled, self._since_s = Sampled.OFFGAS, -math.inf
        self._on_air_s: tuple[float, float] | None = None  # a stretch that is yet to be read
        self._references: list[ReferenceAir] = []
        self._refusal = ""
        self._is_survey = settings.has_hood_meter
        self.epoch = 0
        self.warnings: list[Note] = []

    def mark(self, time_s: float, text: str) -> None:
        action, is_position = action_of(text), position_of(text) is not None
        sampled = SAMPLED_AFTER.get(action) if action else None
        if sampled is None or (sampled is self._sampled and not is_position):
            return
        if self._sampled is Sampled.REFERENCE_AIR:
            self._on_air_s = (self._since_s, time_s)
        self._sampled, self._since_s = sampled, time_s
        self._is_survey |= is_position
        self.epoch += is_position

    def efficiency(self, since_s: float, now_s: float, here: Conditions) -> Measurand | None:
        """OTE from the readings after `since_s`, if they are of the tank's gas."""
        self.warnings = []
        analyser = self._inputs.trace(Quantity.OFFGAS_O2, now_s)
        if analyser is None:
            return None
        if self._on_air_s and now_s >= self._on_air_s[1] + self._flush_s:
            self._read_reference_air(analyser, *self._on_air_s, here)
        self._warn_of_reference_air(now_s)
        is_settled = self._sampled is Sampled.OFFGAS and since_s >= self._since_s + self._flush_s
        is_standing = analyser.deadband and analyser.is_fresh(now_s)
        if not is_settled or not (is_standing or analyser.mean_after(since_s)):
            return None
        gain = offgas.analyser_gain(self._references, now_s, self._settings.offgas)
        ote = offgas.transfer_efficiency(self._gas(since_s + 1e-6, now_s), gain, here)
        if not ote.known:
            return None
        if self._settings.tank.water == "process" and ote.value < LEAST_OTE:
            self._warn(
                "offgas-like-air", 'the off-gas reads like air; if it is, mark "reference air"'
            )
            return None
        if ote.value > GREATEST_OTE:
            self._warn(
                "offgas-impossible",
                f"the off-gas shows an OTE of {ote.value:.0%}, which cannot be, and is not used; "
                "check the analyser and the gas key",
            )
            return None
        return ote.assuming("one hood position standing for the tank") if self._is_survey else ote

    def _gas(self, start_s: float, end_s: float) -> Gas:
        lacking = Measurand.lacking("readings")
        quantities = (Quantity.OFFGAS_O2, *_OTHERS)
        return Gas(*(self._inputs.level(each, start_s, end_s) or lacking for each in quantities))

    def _read_reference_air(
        self, analyser: Trace, start_s: float, end_s: float, here: Conditions
    ) -> None:
        self._on_air_s, flushed_s = None, end_s + self._flush_s
        plateau_s = offgas.air_plateau_s(*analyser.between(start_s, flushed_s))
        if plateau_s is None:
            self._refusal = "the last reference air never settled, and is not used"
            return
        beside = (analyser.between(at_s - LOOK_BACK_S, at_s)[1] for at_s in (start_s, flushed_s))
        lowest_pct = [float(each.min()) for each in beside if len(each)]
        gain = offgas.reference_gain(self._gas(*plateau_s), lowest_pct, here)
        self._refusal = ""
        if gain.known:
            self._references = [ReferenceAir(plateau_s[1], gain)]
            self.epoch += 1
        else:
            self._refusal = f"the last reference air is not used: the check needs {gain.needs[0]}"

    def _warn_of_reference_air(self, now_s: float) -> None:
        if self._refusal:
            self._warn("reference-refused", self._refusal)
        if self._sampled is Sampled.REFERENCE_AIR and now_s - self._since_s > LONG_REFERENCE_S:
            self._warn(
                "reference-forgotten", 'the analyser is still on reference air; mark "off-gas"'
            )
        if not self._references:
            self._warn(
                "reference-unread",
                "the off-gas analyser has not read reference air, so any error in it "
                "goes into OTE and OUR",
            )

    def _warn(self, code: str, text: str) -> None:
        self.warnings.append(Note(text, code))
