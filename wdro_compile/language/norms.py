"""The transport costs that a user can name, and the one form that they all reduce to."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, Self, TypeVar

import numpy as np
import sympy as sp

from wdro_compile.arrays import Floats
from wdro_compile.data.samples import checked_samples, is_pandas, real_number
from wdro_compile.errors import ModelError
from wdro_compile.language.expressions import symbols_in
from wdro_compile.language.vector import dimensions

_WORST_CONDITION = 1e12


class _Scalable(Protocol):
    def __mul__(self, factor: float, /) -> Self: ...


Form = TypeVar("Form", bound=_Scalable)


@dataclass(frozen=True, eq=False)
class BlockNorm:
    """The sum of a base norm over groups of symbols, such as the periods of a process.

    >>> import wdro_compile as wd
    >>> xi = wd.vector("xi", 4)
    >>> norm = wd.BlockNorm([xi[:2], xi[2:]], 2)
    >>> ball = wd.WassersteinBall(xi, [[0, 0, 0, 0]], radius=1, norm=norm)
    >>> round(wd.evaluate(ball.max_expectation(3 * xi[0] + 4 * xi[1] + xi[2])).value, 6)
    5.0
    """

    blocks: Any
    base: Any = 1


@dataclass(frozen=True, eq=False)
class ScaledNorm:
    """The base norm of `scale * ξ` for a positive vector, or `scale @ ξ` for an invertible matrix.

    >>> import wdro_compile as wd
    >>> xi = wd.vector("xi", 2)
    >>> ball = wd.WassersteinBall(xi, [[0, 0]], radius=1, norm=wd.ScaledNorm([1, 4], 1))
    >>> wd.evaluate(ball.max_expectation(3 * xi[0] + 4 * xi[1])).value
    3.0
    """

    scale: Any
    base: Any = 1


@dataclass(frozen=True)
class Block:
    """The p-norm of some coordinates."""

    coordinates: tuple[int, ...]
    p: float

    @property
    def dual_p(self) -> float:
        return dual_exponent(self.p)


@dataclass(frozen=True, eq=False)
class Norm:
    """‖ξ‖ = Σ over the blocks of ‖(S·ξ)[block]‖ₚ. A 1-norm has a block per coordinate.

    Attributes:
        scale: S, or its diagonal where it has nothing else.
    """

    blocks: tuple[Block, ...]
    scale: Floats

    @property
    def is_absolute(self) -> bool:
        """Whether moving a coordinate never makes the rest of a move cheaper."""
        return self.scale.ndim == 1

    @property
    def is_weighted_sum(self) -> bool:
        """Whether this is Σ scaleⱼ·|ξⱼ|."""
        return self.is_absolute and len(self.blocks) == len(self.scale)

    @cached_property
    def inverse(self) -> Floats:
        """S⁻¹, in the same form as `scale`."""
        return 1 / self.scale if self.is_absolute else np.linalg.inv(self.scale).astype(float)

    @cached_property
    def block_of(self) -> dict[int, int]:
        return {j: at for at, block in enumerate(self.blocks) for j in block.coordinates}

    def on(self, coordinates: Sequence[int]) -> Norm:
        """The norm of moves in these coordinates, which must be linked to no others."""
        places = {j: place for place, j in enumerate(coordinates)}
        touched = (self.blocks[at] for at in sorted({self.block_of[j] for j in coordinates}))
        blocks = tuple(Block(tuple(places[j] for j in b.coordinates), b.p) for b in touched)
        chosen = list(coordinates)
        return Norm(
            blocks, self.scale[chosen] if self.is_absolute else self.scale[np.ix_(chosen, chosen)]
        )

    def dual_blocks(
        self, slope: Mapping[int, Form], total: Callable[[Iterable[Form]], Form]
    ) -> list[tuple[float, dict[int, Form]]]:
        """The dual norm of a slope is the largest q-norm of the entries in these (q, entries).

        Args:
            slope: Its nonzero entries, by coordinate, as any forms that can be scaled.
            total: Adds such forms.
        """
        if self.is_absolute:
            entries = {j: form * float(self.inverse[j]) for j, form in slope.items()}
        else:
            entries = {
                k: total(form * float(column[j]) for j, form in slope.items())
                for k, column in enumerate(self.inverse.T)
                if any(column[j] for j in slope)
            }
        grouped: dict[int, dict[int, Form]] = {}
        for j in sorted(entries):
            grouped.setdefault(self.block_of[j], {})[j] = entries[j]
        return [(self.blocks[at].dual_p, members) for at, members in grouped.items()]

    def links(self) -> list[tuple[int, ...]]:
        """Groups of coordinates whose costs do not simply add."""
        links = [block.coordinates for block in self.blocks]
        if not self.is_absolute:
            links += [(j, *np.flatnonzero(row).tolist()) for j, row in enumerate(self.scale)]
        return links

    def __call__(self, moves: Floats) -> Floats:
        """The norm of each row."""
        scaled = moves * self.scale if self.is_absolute else moves @ self.scale.T
        if len(self.blocks) == len(self.scale):
            return np.asarray(np.abs(scaled).sum(axis=1))
        parts = [np.linalg.norm(scaled[:, b.coordinates], b.p, axis=1) for b in self.blocks]
        return np.asarray(np.sum(parts, axis=0))

    def dual(self, slopes: Floats) -> Floats:
        """The dual norm of each row."""
        scaled = slopes * self.inverse if self.is_absolute else slopes @ self.inverse
        parts = [np.linalg.norm(scaled[:, b.coordinates], b.dual_p, axis=1) for b in self.blocks]
        return np.asarray(np.max(parts, axis=0))

    def steepest(self, slope: Floats) -> Floats:
        """A move of norm 1 along which a linear function with this slope rises most."""
        dual = slope * self.inverse if self.is_absolute else slope @ self.inverse
        block = max(
            self.blocks, key=lambda b: float(np.linalg.norm(dual[[*b.coordinates]], b.dual_p))
        )
        part = dual[[*block.coordinates]]
        move = np.zeros(len(dual))
        if part.any():
            shape = np.abs(part / np.abs(part).max()) ** (block.dual_p - 1 if block.p > 1 else 0)
            move[[*block.coordinates]] = np.sign(part) * shape
        else:
            move[block.coordinates[0]] = 1.0
        move = self.unscaled(move[None])
        return np.asarray(move[0] / self(move)[0])

    def unscaled(self, moves: Floats) -> Floats:
        """The rows ξ for which S·ξ is a row of `moves`."""
        return moves * self.inverse if self.is_absolute else moves @ self.inverse.T


def dual_exponent(p: float) -> float:
    """The q with 1/p + 1/q = 1."""
    return math.inf if p == 1 else 1.0 if p == math.inf else p / (p - 1)


def exponent(value: Any, role: str) -> float:
    """A number from 1 to infinity, which may be written "inf"."""
    number = math.inf if isinstance(value, str) and value == "inf" else real_number(value)
    if number is None or not number >= 1:
        raise ModelError(
            f"the {role} must be one number, and at least 1.",
            where=f"{role}={value!r}",
            remedy='pass a number from 1 up, math.inf or "inf"',
        )
    return number


def resolved(norm: Any, symbols: Sequence[sp.Symbol]) -> Norm:
    """The norm that a user declared, on these symbols in their order."""
    size = len(symbols)
    if isinstance(norm, ScaledNorm):
        base = resolved(norm.base, symbols)
        return Norm(base.blocks, _product(base.scale, _checked_scale(norm.scale, symbols)))
    if isinstance(norm, BlockNorm):
        return _sum_of_blocks(norm, symbols)
    p = exponent(norm, "norm")
    if p == 1 or size == 1:
        return Norm(tuple(Block((j,), 1.0) for j in range(size)), np.ones(size))
    return Norm((Block(tuple(range(size)), p),), np.ones(size))


def _sum_of_blocks(norm: BlockNorm, symbols: Sequence[sp.Symbol]) -> Norm:
    given = norm.blocks if isinstance(norm.blocks, Iterable) else [norm.blocks]
    groups = [symbols_in(group, "a block of the norm") for group in given]
    listed = symbols_in(groups, "the norm")
    if set(listed) != set(symbols):
        raise ModelError(
            "the blocks of the norm must hold each uncertain symbol once.",
            where=sorted(set(listed) ^ set(symbols), key=str),
            remedy="put every symbol of the ball, and no other, in one block",
        )
    places = {symbol: place for place, symbol in enumerate(symbols)}
    parts = [([places[symbol] for symbol in group], resolved(norm.base, group)) for group in groups]
    is_diagonal = all(base.is_absolute for _, base in parts)
    scale = np.zeros((len(symbols),) * (1 if is_diagonal else 2))
    blocks = []
    for members, base in parts:
        blocks += [Block(tuple(members[j] for j in b.coordinates), b.p) for b in base.blocks]
        if is_diagonal:
            scale[members] = base.scale
        else:
            scale[np.ix_(members, members)] = _as_matrix(base.scale)
    return Norm(tuple(blocks), scale)


def _as_matrix(scale: Floats) -> Floats:
    return np.diag(scale) if scale.ndim == 1 else scale


def _product(outer: Floats, inner: Floats) -> Floats:
    if outer.ndim == inner.ndim == 1:
        return outer * inner
    product = _as_matrix(outer) @ _as_matrix(inner)
    diagonal = np.diag(product)
    return np.abs(diagonal) if np.array_equal(product, np.diag(diagonal)) else product


def _checked_scale(scale: Any, symbols: Sequence[sp.Symbol]) -> Floats:
    size = len(symbols)
    if is_pandas(scale, "Series") or is_pandas(scale, "DataFrame"):
        scale = _in_order(scale, symbols)
    try:
        array = np.array(scale, dtype=float)
    except (TypeError, ValueError):
        array = np.full(size, np.nan)
    array = np.full(size, array) if array.ndim == 0 else array
    if np.isfinite(array).all():
        if array.shape in ((size,), (size, 1)) and (array > 0).all():
            return array.ravel()
        sizes = np.abs(array).max(axis=0, initial=0.0)
        if (
            array.shape == (size, size)
            and sizes.all()
            and np.linalg.cond(array / sizes) < _WORST_CONDITION
        ):
            return array
    raise ModelError(
        f"a norm's scale must be {size} positive numbers or an invertible matrix of that size.",
        where=repr(scale),
        because="otherwise some move of the samples would cost nothing",
        remedy="give every uncertain symbol a finite, positive cost",
    )


def _in_order(scale: Any, symbols: Sequence[sp.Symbol]) -> Any:
    """The entries or columns of a pandas object, matched to the symbols as samples are."""
    table = scale.to_frame().T if scale.ndim == 1 else scale
    ordered = checked_samples(table, dimensions(symbols)).values
    return ordered[0] if scale.ndim == 1 else ordered
