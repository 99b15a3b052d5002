"""A relation, brought to one side."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import Polynomial, number
from wdro_compile.arrays import Flags
from wdro_compile.errors import ModelError
from wdro_compile.tolerances import ROUNDING


@dataclass(frozen=True)
class Condition:
    """`slack` ≥ 0, or > 0 if strict, or = 0 if an equality."""

    slack: Polynomial
    is_strict: bool = False
    is_equality: bool = False
    source: Any = field(default=None, compare=False)
    is_restated: bool = field(default=False, compare=False)  # so its slack has other units

    @property
    def is_trivial(self) -> bool:
        """Whether it holds whatever the variables are."""
        return self.slack.is_constant and bool(self.holds(Points({}, 1))[0])

    def holds(self, points: Points, tolerance: float = ROUNDING) -> Flags:
        """Where it holds. A slack within `tolerance` of its terms' size counts as zero."""
        slack, margin = points.value(self.slack), points.rounding(self.slack, tolerance)
        if self.is_equality:
            return np.abs(slack) <= margin
        return slack > margin if self.is_strict else slack >= -margin

    def to_sympy(self) -> Any:
        relation = sp.Eq if self.is_equality else sp.Gt if self.is_strict else sp.Ge
        edge = number(-self.slack.constant)
        return relation(self.slack.varying.to_sympy(), edge, evaluate=False)


def check_relation(relation: Any, remedy: str) -> None:
    """Refuse a disjunction, `Ne` and the like. The remedy depends on where it stands."""
    if relation is not sp.false and not isinstance(relation, sp.Le | sp.Lt | sp.Ge | sp.Gt | sp.Eq):
        raise ModelError(
            "a condition is not convex.",
            where=relation,
            because="only <=, >=, sp.Eq and their conjunctions describe convex sets",
            remedy=remedy,
        )
