"""A spreadsheet's formula that carries its value, for a viewer that does not recalculate."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

_SUM, _PRODUCT, _POWER, _WHOLE = range(4)  # how tightly each binds

Operand: TypeAlias = "Formula | float"


def _operator(
    sign: str, apply: Callable[[float, float], float], rank: int, is_swapped: bool = False
) -> Callable[["Formula", Operand], "Formula"]:
    def combine(one: "Formula", other: Operand) -> "Formula":
        left, right = (Formula.of(other), one) if is_swapped else (one, Formula.of(other))
        try:
            value = apply(left.value, right.value)
        except (ArithmeticError, ValueError):
            value = math.nan
        return Formula(f"{left.within(rank)}{sign}{right.within(rank + 1)}", value, rank)

    return combine


@dataclass(frozen=True)
class Formula:
    text: str  # without its "="
    value: Any  # NaN where an input is lacking, and the cell is then left empty
    rank: int = _WHOLE
    is_array: bool = False

    __add__, __radd__ = (_operator("+", operator.add, _SUM, each) for each in (False, True))
    __sub__, __rsub__ = (_operator("-", operator.sub, _SUM, each) for each in (False, True))
    __mul__, __rmul__ = (_operator("*", operator.mul, _PRODUCT, each) for each in (False, True))
    __truediv__ = _operator("/", operator.truediv, _PRODUCT)
    __rtruediv__ = _operator("/", operator.truediv, _PRODUCT, is_swapped=True)
    __pow__ = _operator("^", math.pow, _POWER)

    @classmethod
    def of(cls, term: Operand) -> "Formula":
        if isinstance(term, Formula):
            return term
        return cls(f"{term:.15G}", term, _SUM if term < 0 else _WHOLE)

    @property
    def is_known(self) -> bool:
        return isinstance(self.value, str) or math.isfinite(self.value)

    def within(self, rank: int) -> str:
        return self.text if self.rank >= rank else f"({self.text})"


def exp(power: Formula) -> Formula:
    return Formula(f"EXP({power.text})", math.exp(power.value))
