"""The transport costs that a user can name, and the one form that they all reduce to."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from wdro_compile.arrays import Floats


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
        if list(coordinates) == list(range(len(self.scale))):
            return self
        places = {j: place for place, j in enumerate(coordinates)}
        touched = (self.blocks[at] for at in sorted({self.block_of[j] for j in coordinates}))
        blocks = tuple(Block(tuple(places[j] for j in b.coordinates), b.p) for b in touched)
        chosen = list(coordinates)
        scale = self.scale[chosen] if self.is_absolute else self.scale[np.ix_(chosen, chosen)]
        return Norm(blocks, scale)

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
        if len(self.blocks) == len(self.scale):
            return np.asarray(np.abs(scaled).max(axis=1))
        parts = [np.linalg.norm(scaled[:, b.coordinates], b.dual_p, axis=1) for b in self.blocks]
        return np.asarray(np.max(parts, axis=0))

    def steepest(self, slope: Floats) -> Floats:
        """A move of norm 1 along which a linear function with this slope rises most."""
        dual = slope * self.inverse if self.is_absolute else slope @ self.inverse
        rates = [np.linalg.norm(dual[[*b.coordinates]], b.dual_p) for b in self.blocks]
        block = self.blocks[int(np.argmax(rates))]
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
