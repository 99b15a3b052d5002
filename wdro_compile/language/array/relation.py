"""Relations between arrays."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.errors import ModelError
from wdro_compile.language.array.coefficients import Coefficients
from wdro_compile.language.array.conversion import number, to_sympy
from wdro_compile.language.expressions import AllOf


@dataclass(frozen=True, eq=False, repr=False)
class Relation:
    """`slack` ≥ 0, or > 0 if strict, or = 0 if an equation. The slack of an equation is its right
    side less its left."""

    slack: Any  # an `Array`
    is_equality: bool = False
    is_strict: bool = False

    def __iter__(self) -> Iterator[Any]:
        """The ordinary sympy relation of each entry, with its constant on the right."""
        slack = self.slack.coefficients
        rows, factors, values = slack.terms()
        varies = factors[:, 0] > 0
        constants = np.bincount(rows[~varies], values[~varies], slack.size)
        rows, factors, values = rows[varies], factors[varies], values[varies]
        is_lower = np.bincount(rows[values > 0], minlength=slack.size) > 0
        is_lower &= not self.is_equality
        signs = np.where(is_lower, 1.0, -1.0)
        sides = Coefficients.collected(
            slack.blocks, slack.size, rows, factors, signs[rows] * values
        )
        kinds = (
            (sp.Eq,) if self.is_equality else (sp.Lt, sp.Gt) if self.is_strict else (sp.Le, sp.Ge)
        )
        bounds = (-signs * constants).tolist()
        for kind, side, bound in zip(is_lower.tolist(), to_sympy(sides), bounds, strict=True):
            yield kinds[kind](side, number(bound), evaluate=False)

    def _sympy_(self) -> Any:
        """The event that all entries hold."""
        conditions = list(self)
        return conditions[0] if len(conditions) == 1 else AllOf(*conditions)

    def __and__(self, other: Any) -> Any:
        return self._sympy_() & other

    def __or__(self, other: Any) -> Any:
        return self._sympy_() | other

    def __invert__(self) -> Any:
        return ~self._sympy_()

    __rand__, __ror__ = __and__, __or__

    def __bool__(self) -> bool:
        raise ModelError(
            "a relation between arrays has no truth value.",
            because="`a <= x <= b`, `and` and `or` would silently drop one of the relations",
            remedy="list them, as in [a <= x, x <= b], or join them with & and |; for a maximum "
            "write x.max() or np.maximum(x, y)",
        )

    def __repr__(self) -> str:
        if self.slack.is_short:
            return str(list(self) if self.slack.shape else self._sympy_())
        return f"{self.slack!r} {'==' if self.is_equality else '>' if self.is_strict else '>='} 0"
