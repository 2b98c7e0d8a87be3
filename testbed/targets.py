"""What the estimator must reach on each kind of real tank. All figures are in per cent."""

from typing import NamedTuple

from simulators import kinds
from testbed.scoring import Score

LEAST_COVER, MOST_WRONG = 90, 2


class Target(NamedTuple):
    """Beside honesty, which every kind must have."""

    final: float | None = None
    median: float | None = None
    p95: float | None = None
    valued: float = 50  # a test has no value until the air first changes
    is_unknowable: bool = False  # so any value is a miss

    def __str__(self) -> str:
        if self.is_unknowable:
            return "no value"
        limits = {
            "valued": self.valued,
            "final": self.final,
            "median": self.median,
            "p95": self.p95,
        }
        return ", ".join(f"{name} {limit}" for name, limit in limits.items() if limit) or "honest"

    def misses(self, score: Score) -> list[str]:
        checks = {
            "cover": score.errors and score.cover_pct < LEAST_COVER,
            "wrong": score.wrong_pct > MOST_WRONG,
            "valued": score.errors if self.is_unknowable else not score.valued_pct >= self.valued,
            "final": self.final and not score.final_pct <= self.final,
            "median": self.median and not score.error_pct(50) <= self.median,
            "p95": self.p95 and not score.error_pct(95) <= self.p95,
        }
        return [name for name, is_missed in checks.items() if is_missed]


def _both(kla: Target, our: Target | None = None) -> dict[str, Target]:
    return {"kla": kla, "our": our or kla}


def _plant(kla_p95: float, our_p95: float) -> dict[str, Target]:
    return _both(Target(p95=kla_p95, valued=90), Target(p95=our_p95, valued=90))


_NOTHING, _MOSTLY = _both(Target(is_unknowable=True)), _both(Target(valued=70))
_BY_KIND = {
    kinds.clean_lag_unset: {"kla": Target(final=5)},
    kinds.clean_fast_lag_unset: {"kla": Target(final=12)},
    kinds.clean_lag_stated: {"kla": Target(final=3)},
    kinds.clean_lag_wrong: {"kla": Target(final=5)},
    kinds.clean_second_order_probe: {"kla": Target(final=5)},
    kinds.clean_slow_sulfite: {"kla": Target(final=5)},
    kinds.clean_sulfite_knee: {"kla": Target(final=5)},
    kinds.clean_bubbles: {"kla": Target()},
    kinds.air_off_moving_load: _both(Target(final=8), Target(final=5)),
    kinds.air_off_monod: _both(Target(final=8), Target(final=5)),
    kinds.air_steps_moving_load: _both(Target(final=15), Target()),
    kinds.timed_air: _plant(10, 8),
    kinds.changing_set_points: _plant(25, 25),
    kinds.brief_air_off: _plant(35, 20),
    kinds.control_with_offgas: _plant(6, 3),
    kinds.one_set_point: _NOTHING,
    kinds.load_alone: _NOTHING,
    kinds.cleaned_under_control: _NOTHING,
    kinds.fouling_probe: _MOSTLY,
    kinds.damped_probe: _MOSTLY,
    kinds.meter_zero: _MOSTLY,
    kinds.logged_on_change: _MOSTLY,
    kinds.oxidation_ditch: _both(Target(valued=0)),
    kinds.coarse_steps: _both(Target(valued=0)),
}
TARGETS = {name: _BY_KIND.get(make, _both(Target())) for name, make in kinds.KINDS.items()}
BENCHMARK_PLANT = _both(Target(median=3, p95=20, valued=90))
