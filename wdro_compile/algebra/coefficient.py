"""A function of the fixed coordinates alone, which each sample turns into a number."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from wdro_compile.algebra.interval import Interval
from wdro_compile.algebra.polynomial import FIXED, Monomial
from wdro_compile.algebra.value_only import ValueOnly
from wdro_compile.arrays import Floats


@dataclass(frozen=True)
class Coefficient(ValueOnly):
    """Its argument, which lies between `low` and `high` at the samples."""

    low: float
    high: float

    name = "coefficient"
    excuse = (
        "this kind of function needs the same numbers at every sample",
        "declare a ball for each value of the fixed symbols, whose sum is a safe bound",
    )

    def range(self, arguments: Sequence[Interval]) -> Interval:
        return Interval(self.low, self.high)

    def value(self, arguments: Sequence[Floats]) -> Floats:
        return arguments[0]

    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        return arguments[0]


def split(monomial: Monomial) -> tuple[Monomial, Monomial]:
    """The factors that hold fixed coordinates only, and the others."""
    data = tuple(factor for factor in monomial if factor.roles == FIXED)
    return data, tuple(factor for factor in monomial if factor.roles != FIXED)
