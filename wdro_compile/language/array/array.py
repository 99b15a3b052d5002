"""Arrays of expressions that compute as numpy's do, and the relations between them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.errors import ModelError
from wdro_compile.language.array.axes import Axes
from wdro_compile.language.array.blocks import Function
from wdro_compile.language.array.coefficients import Coefficients
from wdro_compile.language.array.conversion import to_sympy


@dataclass(frozen=True, eq=False, repr=False)
class Array:
    """The entries of `coefficients` in row-major order."""

    coefficients: Coefficients
    axes: Axes

    @property
    def shape(self) -> tuple[int, ...]:
        return self.axes.shape

    def applied(self, head: Callable[..., Any]) -> Array:
        """A sympy function, or a term, of each entry."""
        return Array(Coefficients.of(Function(head, self.coefficients)), self.axes)

    def entries(self) -> list[sp.Expr]:
        """The ordinary sympy expression of each entry."""
        return to_sympy(self.coefficients)

    def labelled(self, values: Any) -> Any:
        """Flat numbers as a float, a numpy array, a Series or a DataFrame with these axes."""
        return np.reshape(values, self.shape) if self.shape else float(values[0])

    def _sympy_(self) -> sp.Expr:
        return self.entries()[0]


@dataclass(frozen=True, eq=False)
class Relation:
    """`slack` ≥ 0, or > 0 if strict, or = 0 if an equation. The slack of an equation is its right
    side less its left."""

    slack: Array
    is_equality: bool = False
    is_strict: bool = False

    def __iter__(self) -> Iterator[Any]:
        """The ordinary sympy relation of each entry."""
        kind = sp.Eq if self.is_equality else sp.Gt if self.is_strict else sp.Ge
        return (kind(entry, 0, evaluate=False) for entry in self.slack.entries())

    def __bool__(self) -> bool:
        raise ModelError(
            "a relation between arrays has no truth value.",
            because="`a <= x <= b`, `and` and `or` would silently drop one of the relations",
            remedy="list them, as in [a <= x, x <= b]",
        )
