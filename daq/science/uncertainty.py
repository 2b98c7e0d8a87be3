"""Numbers that carry their 95 % interval, what they assume and what they lack.

The equations elsewhere in this package take plain floats. `derive` runs one on uncertain numbers,
so a result is never more certain, or more available, than what went into it.
"""

import math
import statistics
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from scipy.special import stdtrit

_NUDGE = 1e-4


class OutOfRange(ValueError):
    """An equation does not hold for these inputs. The message completes "needs ..."."""


@dataclass(frozen=True)
class Uncertain:
    value: float
    # How far each independent source of error moves the value, at 95 %. Numbers that share a
    # source are correlated.
    errors: Mapping[Hashable, float] = field(default_factory=dict)
    assumes: tuple[str, ...] = ()
    needs: tuple[str, ...] = ()  # if there are any, there is no value

    @classmethod
    def within(cls, value: float, half_width: float, source: Hashable = None) -> Self:
        return cls(float(value), {source or object(): float(half_width)})

    @classmethod
    def lacking(cls, *needs: str) -> Self:
        return cls(math.nan, needs=needs)

    @property
    def known(self) -> bool:
        return not self.needs

    @property
    def half_width(self) -> float:
        return math.hypot(*self.errors.values())

    def assuming(self, assumption: str) -> Self:
        return replace(self, assumes=_once([*self.assumes, assumption]))

    def otherwise(self, fallback: "Uncertain") -> "Uncertain":
        return fallback if fallback.known and not self.known else self


def derive(equation: Callable[..., float], *inputs: Uncertain | float) -> Uncertain:
    """The equation's result, with errors carried through it to first order."""
    numbers = [each if isinstance(each, Uncertain) else Uncertain(each) for each in inputs]
    if needs := _once(need for number in numbers for need in number.needs):
        return Uncertain.lacking(*needs)
    try:
        value = float(equation(*(number.value for number in numbers)))
        errors = {}
        for source in dict.fromkeys(source for number in numbers for source in number.errors):
            nudged = (number.value + _NUDGE * number.errors.get(source, 0) for number in numbers)
            errors[source] = (equation(*nudged) - value) / _NUDGE
    except OutOfRange as error:
        return Uncertain.lacking(str(error))
    except (ZeroDivisionError, OverflowError):
        value, errors = math.nan, {}
    if not math.isfinite(value + sum(errors.values())):
        return Uncertain.lacking("inputs that give a finite result")
    return Uncertain(value, errors, _once(each for number in numbers for each in number.assumes))


def average(numbers: Sequence[Uncertain], source: Hashable = None) -> Uncertain:
    """The mean of those that are known. Scatter beyond their own errors widens its interval.

    Give a `source` where that scatter would repeat, as that between probes does from run to run.
    """
    known = [number for number in numbers if number.known]
    if not known:
        return Uncertain.lacking(*_once(need for n in numbers for need in n.needs) or ["readings"])
    mean = derive(lambda *values: statistics.fmean(values), *known)
    if len(known) == 1:
        return mean
    deviations = [derive(lambda value, centre: value - centre, number, mean) for number in known]
    excess = sum(each.value**2 - (each.half_width / 2) ** 2 for each in deviations)
    scatter = student_95(len(known) - 1) * math.sqrt(max(excess, 0) / len(known) / (len(known) - 1))
    source = source or object()
    widened = math.hypot(mean.errors.get(source, 0), scatter)
    return replace(mean, errors={**mean.errors, source: widened})


def ratio(numerator: Uncertain | float, denominator: Uncertain | float) -> Uncertain:
    return derive(lambda above, below: above / below, numerator, denominator)


def product(*factors: Uncertain | float) -> Uncertain:
    return derive(lambda *values: math.prod(values), *factors)


def difference(first: Uncertain | float, second: Uncertain | float) -> Uncertain:
    return derive(lambda a, b: a - b, first, second)


def percent(part: Uncertain | float, whole: Uncertain | float = 1.0) -> Uncertain:
    return product(100, ratio(part, whole))


def student_95(degrees_of_freedom: float) -> float:
    return float(stdtrit(degrees_of_freedom, 0.975))


def _once(texts: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(texts))
