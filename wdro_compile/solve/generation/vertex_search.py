"""Search the second stages for the dual vertices and rays that a master's solution violates."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import UNCERTAIN, Factor, Polynomial
from wdro_compile.algebra.region import Region
from wdro_compile.analysis.enumeration import requirement, weighted
from wdro_compile.analysis.model import Model
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.arrays import Floats, Integers
from wdro_compile.backends.parametric import LinearFamily
from wdro_compile.backends.solution import Settings
from wdro_compile.language.terms import Term
from wdro_compile.pieces.piece import Summand
from wdro_compile.pieces.recourse import RecoursePiece, open_recourse
from wdro_compile.solve.generation.separation import Separation
from wdro_compile.solve.solved import Solved
from wdro_compile.tolerances import CANCELLATION

_VIOLATED = 1e-8  # relative to the sample losses
_MOST_CUTS = 50  # per piece and round
_MOST_STARTS = 2000

Place = tuple[Term, int]  # of a summand


@dataclass
class Generated:
    """The pieces and requirements generated for one summand."""

    losses: dict[Polynomial, None] = field(default_factory=dict)
    requirements: dict[Polynomial, None] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.losses) + len(self.requirements)

    def add(self, piece: RecoursePiece, multipliers: Floats, is_ray: bool, region: Region) -> None:
        ends = np.cumsum([len(block.rhs) for block in piece.blocks])[:-1]
        # Rounding lets a vertex that is found twice be recognised.
        rounded = np.array([float(f"{entry:.13g}") for entry in multipliers])
        rounded[np.abs(rounded) < CANCELLATION * np.abs(rounded).max()] = 0.0
        parts = list(zip(piece.blocks, np.split(rounded, ends), strict=True))
        if is_ray:
            self.requirements |= {
                requirement(b.rhs, part, region): None for b, part in parts if part.any()
            }
        else:
            addends = (block.scale * weighted(block.rhs, part) for block, part in parts)
            self.losses[Polynomial.sum([piece.rest, *addends])] = None


@dataclass(frozen=True, eq=False)
class Search:
    """The hunt for violated vertices of one piece, where the master allows `allowed` per sample."""

    place: Place
    piece: RecoursePiece
    oracle: Separation
    samples: Floats
    weights: Floats
    allowed: Floats
    found: Generated
    region: Region

    @property
    def tolerance(self) -> float:
        spread = np.abs(self.samples) @ self.oracle.prices
        return _VIOLATED * float(self.weights @ (np.abs(self.allowed) + spread))

    def climb(self) -> None:
        """Add the violated vertices and rays that a local search finds."""
        oracle, (count, size) = self.oracle, self.samples.shape
        edges = np.r_[oracle.upper, oracle.lower]
        steps = np.vstack([np.eye(size), -np.eye(size)])
        if np.isinf(edges).any():
            slopes, multipliers = oracle.multipliers(steps[np.isinf(edges)], is_direction=True)
            prices = np.r_[oracle.prices, oracle.prices][np.isinf(edges)]
            for at in np.flatnonzero(slopes >= prices * (1 - _VIOLATED)):
                self.found.add(self.piece, multipliers[at], bool(np.isinf(slopes[at])), self.region)

        # Start at the sample, at the two extreme corners, and with single coordinates at a bound.
        singles = np.flatnonzero(np.isfinite(edges))[: _MOST_STARTS // count]
        patterns = np.vstack([np.zeros(size), np.ones(size), -np.ones(size), steps[singles]])
        targets = np.where(patterns > 0, oracle.upper, np.where(patterns < 0, oracle.lower, np.inf))
        targets = np.unique(np.where(np.isinf(targets), np.inf, targets), axis=0)
        samples = np.repeat(self.samples, len(targets), axis=0)
        targets = np.tile(targets, (count, 1))
        values, multipliers = oracle.climb(samples, np.where(np.isinf(targets), samples, targets))
        by_sample = values.reshape(count, -1)
        best = by_sample.argmax(axis=1) + by_sample.shape[1] * np.arange(count)
        self._add_violated(np.arange(count), values[best], multipliers[best])

    def prove(self, remaining: Callable[[], Settings]) -> Floats | None:
        """How far each sample's supremum can exceed what is allowed, or None if time runs out."""
        excess = np.zeros(len(self.samples))
        for at, sample in enumerate(self.samples):
            worst = self.oracle.worst_corner(sample, float(self.allowed[at]), remaining())
            if worst is None:
                return None
            excess[at], corner = worst
            if excess[at] > 0:
                self._add_violated(np.array([at]), *self.oracle.climb(sample[None], corner[None]))
        return excess

    def _add_violated(self, rows: Integers, values: Floats, multipliers: Floats) -> None:
        violations = values - self.allowed[rows]
        for at in np.argsort(-violations * self.weights[rows])[:_MOST_CUTS]:
            if violations[at] > self.tolerance:
                self.found.add(self.piece, multipliers[at], bool(np.isinf(values[at])), self.region)


def searches_at(model: Model, solved: Solved, found: dict[Place, Generated]) -> Iterator[Search]:
    """A search per open piece. Each adds what it finds to its summand's entry in `found`."""
    at = Points({v: solved.column(column) for v, column in solved.formulation.columns.items()}, 1)
    for term, reduction in model.reductions.items():
        parts, rows = solved.formulation.terms[term], reduction.samples.weighted_rows
        for number, summand in enumerate(reduction.summands):
            for piece in open_recourse(summand):
                assert parts.price is not None
                yield Search(
                    (term, number),
                    piece,
                    _oracle(piece, summand, reduction, at, float(solved.column(parts.price)[0])),
                    reduction.samples.values[rows[:, None], summand.coordinates],
                    reduction.samples.positive_weights,
                    solved.column(parts.summands[number].sample_loss),
                    found.setdefault((term, number), Generated()),
                    reduction.space.region,
                )


def _oracle(
    piece: RecoursePiece, summand: Summand, reduction: Reduction, at: Points, price: float
) -> Separation:
    support, coordinates = reduction.space.support, list(summand.coordinates)
    places: dict[tuple[Factor, ...], int] = {
        (support.variables[j],): k for k, j in enumerate(coordinates)
    }

    def numbers(polynomial: Polynomial) -> Floats:
        row = np.zeros(len(coordinates) + 1)
        for active, scale in polynomial.grouped(UNCERTAIN).items():
            row[places.get(active, -1)] = at.value(scale)[0]
        return row

    families = [block.atom.stage.family for block in piece.blocks]
    return Separation(
        LinearFamily(
            sparse.block_diag([family.matrix for family in families]).toarray(),
            np.concatenate([family.is_equality for family in families]),
            np.concatenate([family.is_nonnegative for family in families]),
        ),
        np.concatenate([block.atom.costs for block in piece.blocks]),
        np.array([numbers(block.scale * side) for block in piece.blocks for side in block.rhs]),
        numbers(piece.rest),
        support.lower[coordinates],
        support.upper[coordinates],
        price * reduction.space.norm.on(coordinates).scale,
    )
