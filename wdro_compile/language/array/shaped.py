"""Coefficients with axes: what the operations on arrays take and give."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.arrays import Floats, Integers
from wdro_compile.language.array.axes import Axes, Labels
from wdro_compile.language.array.coefficients import Coefficients
from wdro_compile.language.array.conversion import to_sympy


@dataclass(frozen=True, eq=False, repr=False)
class Shaped:
    """The entries of `coefficients` in row-major order."""

    coefficients: Coefficients
    axes: Axes

    @property
    def shape(self) -> tuple[int, ...]:
        return self.axes.shape

    @property
    def ndim(self) -> int:
        return len(self.axes.shape)

    @property
    def size(self) -> int:
        return self.axes.size

    @cached_property
    def numbers(self) -> Floats | None:
        """The flat entries, if they are all numbers."""
        return self.coefficients.numbers

    @cached_property
    def positions(self) -> Integers:
        """The number of each entry. Numpy rearranges these, and `at` follows it."""
        return np.arange(self.size).reshape(self.shape)

    def entries(self) -> list[sp.Expr]:
        """The ordinary sympy expression of each entry."""
        return to_sympy(self.coefficients)

    def at(self, positions: Any, labels: Sequence[Labels | None] | None = None) -> Shaped:
        axes = _axes(positions.shape, labels)
        return Shaped(self.coefficients.take(positions.ravel()), axes)

    def along(self, axes: Axes) -> Shaped:
        """The same entries in the same order."""
        return Shaped(self.coefficients, axes)


class Numbers(Shaped):
    """Data. Most operations use them as they are, and never need their coefficients."""

    numbers: Floats

    def __init__(self, values: Floats, labels: Sequence[Labels | None] | None = None) -> None:
        vars(self).update(numbers=values.ravel(), axes=_axes(values.shape, labels))

    @cached_property
    def coefficients(self) -> Coefficients:
        return Coefficients.constant(self.numbers)

    def at(self, positions: Any, labels: Sequence[Labels | None] | None = None) -> Shaped:
        return Numbers(self.numbers[positions], labels)

    def along(self, axes: Axes) -> Shaped:
        return Numbers(self.numbers.reshape(axes.shape), axes.labels)


def reshaped(given: Shaped, shape: tuple[int, ...]) -> Shaped:
    """An axis that is neither split nor merged keeps its labels."""
    kept = {
        (math.prod(given.shape[:at]), extent): labels
        for at, (extent, labels) in enumerate(zip(given.shape, given.axes.labels, strict=True))
        if labels is not None
    }
    labels = (kept.pop((math.prod(shape[:at]), extent), None) for at, extent in enumerate(shape))
    return given.along(Axes(shape, tuple(labels)))


def transposed(given: Shaped, order: Sequence[int]) -> Shaped:
    if list(order) == list(range(given.ndim)):
        return given
    return given.at(given.positions.transpose(order), [given.axes.labels[at] for at in order])


def _axes(shape: tuple[int, ...], labels: Sequence[Labels | None] | None) -> Axes:
    return Axes.plain(shape) if labels is None else Axes(shape, tuple(labels))
