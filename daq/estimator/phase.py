"""Names what the tank is doing."""

from daq.estimator.history import View
from daq.estimator.regime import LEAST_CHANGE_MG_L, Cause, Regime
from daq.estimator.result import Phase

MOVING_MG_L = 0.2
YOUNG_S = 120.0  # DO may not have moved yet
ARRIVED_FOLDS = 4.6  # 99 % of the way


def phase_of(regime: Regime, before: Regime | None, view: View, clean: bool) -> Phase:
    if regime.low:
        return _near_zero(view) if clean else Phase.OXYGEN_LIMITED
    shape = regime.shape
    rising = regime.change_mg_l > 0
    moving = abs(regime.change_mg_l) > MOVING_MG_L and regime.settled_s is None
    if clean and moving and not rising and not is_desorbing(regime, view):
        return Phase.DEOXYGENATION
    if regime.is_off:
        return Phase.AIR_OFF
    if not moving and regime.settled_s is None and before and (before.low or before.is_off):
        young = shape is None or shape.span_s < YOUNG_S
        return Phase.REAERATION if young else Phase.STEADY
    if shape is None:
        return {Cause.START: Phase.WAITING, Cause.AIR: Phase.AIR_STEP}.get(
            regime.cause, Phase.STEADY
        )
    if not moving and regime.cause is Cause.AIR and shape.span_s < YOUNG_S and not clean:
        return Phase.AIR_STEP
    if not moving or (shape.folds > ARRIVED_FOLDS and abs(regime.change_mg_l) > LEAST_CHANGE_MG_L):
        return Phase.STEADY
    if not clean and regime.cause is Cause.UNKNOWN:
        return Phase.AIR_STEP if regime.run else Phase.DRIFTING
    if not clean and regime.cause is Cause.AIR and before and not (before.low or before.is_off):
        return Phase.AIR_STEP
    return Phase.REAERATION if rising else Phase.DESORPTION


def is_desorbing(regime: Regime, view: View) -> bool:
    """Clean water sheds oxygen only from above saturation. Any other fall is sulfite's work."""
    assert regime.shape
    first_mg_l, last_mg_l = regime.shape.do_mg_l[[0, -1]]
    return bool(first_mg_l > 1.1 * view.c_inf_mg_l and last_mg_l > 0.9 * view.surface_mg_l)


def shows_a_transient(regime: Regime, view: View, clean: bool) -> bool:
    """Whether a fit of this regime could say anything about the tank."""
    if regime.low or regime.shape is None:
        return False
    if regime.is_off:
        return not clean and regime.change_mg_l < 0
    if abs(regime.change_mg_l) < LEAST_CHANGE_MG_L:
        return False
    if clean:
        had_room = regime.shape.do_mg_l[0] < 0.9 * view.c_inf_mg_l
        return bool(had_room) if regime.change_mg_l > 0 else is_desorbing(regime, view)
    return not (regime.cause is Cause.UNKNOWN and regime.air_watched)  # then it is OUR that moved


def _near_zero(view: View) -> Phase:
    trace = view.probes[0].trace
    then_s = view.now_s - max(30.0, 1.5 * trace.interval_s)
    earlier = trace.between(then_s, view.now_s)[1]
    change_mg_l = trace.latest() - earlier[0] if len(earlier) else 0.0
    if abs(change_mg_l) < 0.15 and trace.latest() < view.floor_mg_l / 2:
        return Phase.LAG
    return Phase.REAERATION if change_mg_l > 0 else Phase.DEOXYGENATION
