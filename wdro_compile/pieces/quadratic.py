"""A quadratic function of ξ, in a ball of order 2 whose norm is Euclidean where mass moves.

With a step δ in the norm's own coordinates, the piece rises by  2·g·δ + δ·Q·δ.  Net of λ·‖δ‖², that
is at most  g·(λ·I − Q)⁻¹·g.  Groups of coordinates that no product links are maximised apart.

The square of a positive part z₊² is the least (z + u)² over u ≥ 0, with a u for each sample.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from wdro_compile.algebra.atom import Atom
from wdro_compile.algebra.polynomial import FIXED, Monomial, Polynomial, product
from wdro_compile.arrays import Floats, Integers
from wdro_compile.atoms.matrix_fraction import MatrixFraction
from wdro_compile.atoms.quadratic import SumOfSquares
from wdro_compile.atoms.quadratic_over_linear import QuadraticOverLinear
from wdro_compile.conic.cones import ROTATED, semidefinite
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site
from wdro_compile.pieces.piece import Context, Description, Supremum
from wdro_compile.pieces.placement import Placement
from wdro_compile.pieces.sample_graph import Definition
from wdro_compile.pieces.unconfined import UnconfinedPiece
from wdro_compile.tolerances import CANCELLATION, SAME_NUMBER

_UNSEEN = 1e-6  # of a gradient; the price does not resolve a smaller part of it
_MOST_SWITCHES = 50

_ZERO = Linear({})


class Root(NamedTuple):
    """An affine form that is squared, and its slope along a group's coordinates."""

    form: Polynomial
    slope: tuple[Polynomial, ...]
    is_one_sided: bool


@dataclass(frozen=True, eq=False)
class Group:
    """Coordinates that move together, and the terms in them.

    Attributes:
        roots: The squares that are left out of Q and g, and out of the value at the sample.
        curvature: Q, as a matrix for each product of decisions.
        loadings: g is this matrix times `forms`.
    """

    coordinates: tuple[int, ...]
    roots: tuple[Root, ...]
    curvature: Mapping[Monomial, Floats]
    forms: tuple[Polynomial, ...]
    loadings: Floats

    @property
    def is_fixed(self) -> bool:
        """Whether its Hessian is free of the decisions."""
        slopes = (entry for root in self.roots for entry in root.slope)
        return not any(self.curvature) and all(entry.is_constant for entry in slopes)

    def numbers(self, number: Callable[[Polynomial], float]) -> tuple[Floats, Floats]:
        """Q, and a row for the slope of each root."""
        size = len(self.coordinates)
        parts = (number(product(weight)) * matrix for weight, matrix in self.curvature.items())
        slopes = [[*map(number, root.slope)] for root in self.roots]
        return sum(parts, np.zeros((size, size))), np.reshape(slopes, (-1, size))


@dataclass(frozen=True, eq=False)
class QuadraticPiece(UnconfinedPiece):
    """`rest` is the loss without the roots of its `groups`."""

    groups: tuple[Group, ...]
    rest: Polynomial

    def supremum(self, site: Site, context: Context) -> Supremum:
        rows = _Rows(site.about(self.loss), context)
        parts = [context.at_sample.form(self.rest)]
        fixed = [group for group in self.groups if group.is_fixed]
        parts.append(rows.by_singular_values([group for group in fixed if not group.forms]))
        parts.append(rows.by_eigenvalues([group for group in fixed if group.forms]))
        for group in (group for group in self.groups if not group.is_fixed):
            parts.append((rows.by_hessian if group.curvature else rows.by_residuals)(group))
        return Supremum(Linear.sum(parts), is_constrained=self._has_lifts)

    @property
    def _has_lifts(self) -> bool:
        return any(root.is_one_sided for group in self.groups for root in group.roots)

    def closed_form(self, placement: Placement) -> tuple[Floats, list[Floats]]:
        steps, rays, _ = self._best(placement)
        return steps, [*rays, *-rays]

    def worst_steps(self, placement: Placement) -> tuple[Floats, Floats]:
        steps, _, is_tight = self._best(placement)
        return steps, np.full(len(steps), np.inf if is_tight else 0.0)

    def _best(self, placement: Placement) -> tuple[Floats, Floats, bool]:
        """The steps, the directions in which any length is as good, and whether the price is the
        top eigenvalue."""
        size, norm = len(placement.coordinates), placement.space.norm
        steps, rays, is_tight = np.zeros((len(placement.rows), size)), [np.zeros((0, size))], False
        value = cache(placement.points(placement.starts).value)
        local = [own for group in self.groups for own in _Local.of(group, value, placement)]
        unseen = _UNSEEN * max((own.steepest for own in local), default=0.0)
        for own in local:
            found, flat, is_met = own.best(placement, unseen)
            steps[own.rows[:, None], own.group.coordinates], is_tight = found, is_tight or is_met
            rays.append(np.zeros((len(flat), size)))
            rays[-1][:, own.group.coordinates] = flat
        return norm.unscaled(steps), norm.unscaled(np.vstack(rays)), is_tight

    def description(self) -> Description:
        how = (
            "Its eigenvalues are known, so that takes a second-order cone for each."
            if all(group.is_fixed for group in self.groups)
            else "By Schur complements that is a semidefinite constraint."
        )
        if self._has_lifts:
            how += " A positive part is the least size of its argument plus a nonnegative lift."
        return Description(
            "quadratic",
            r"For a quadratic with the Hessian $2#$, and the gradient $2#$ at the sample, the "
            r"supremum is its value there plus $\langle #, (# I - #)^{-1} # \rangle$, where $#$ "
            f"is at least the top eigenvalue of $#$. {how}",
            ("Q", "g", "g", "lambda", "Q", "g", "lambda", "Q"),
        )


class _Local(NamedTuple):
    """A group in numbers, at the atoms `rows` that share its Hessian, with a row each."""

    group: Group
    rows: Integers
    gradients: Floats
    roots: Floats
    curvature: Floats
    slopes: Floats

    @staticmethod
    def of(
        group: Group, value: Callable[[Polynomial], Floats], placement: Placement
    ) -> Iterator[_Local]:
        """Fixed coordinates may give each sample a Hessian of its own."""
        count = len(placement.rows)

        def table(polynomials: Sequence[Polynomial]) -> Floats:
            return np.reshape([*map(value, polynomials)], (len(polynomials), count)).T

        entries = [*map(product, group.curvature), *(a for root in group.roots for a in root.slope)]
        data = table([Polynomial({}), *(entry for entry in entries if entry.roles & FIXED)])
        kinds = np.unique(data, axis=0, return_inverse=True)[1].ravel()
        gradients = table(group.forms) @ group.loadings.T
        roots = table([root.form for root in group.roots])
        for rows in (np.flatnonzero(kinds == kind) for kind in np.unique(kinds)):
            numbers = group.numbers({entry: value(entry)[rows[0]] for entry in entries}.__getitem__)
            yield _Local(group, rows, gradients[rows], roots[rows], *numbers)
        if not count:  # mass may still escape along this piece
            yield _Local(group, kinds, gradients, roots, *group.numbers(placement.number))

    @property
    def steepest(self) -> float:
        return float(np.abs(self.gradients + self.roots @ self.slopes).max(initial=0))

    def best(self, placement: Placement, unseen: float) -> tuple[Floats, Floats, bool]:
        """As for a whole piece. Newton's method finds which positive parts count at each end."""
        price, roots, slopes = placement.price, self.roots, self.slopes
        steps, waiting = np.zeros(self.gradients.shape), np.arange(len(self.rows))
        values, vectors = np.linalg.eigh(self.curvature + slopes.T @ slopes)
        top = vectors.T[[*map(placement.meets_price, values)]]
        is_plain = np.array([not root.is_one_sided for root in self.group.roots], bool)
        counts, has_pull = (roots > 0) | is_plain, False
        for _ in range(_MOST_SWITCHES):
            patterns, members = np.unique(counts[waiting], axis=0, return_inverse=True)
            for at, pattern in enumerate(patterns):
                rows, active = waiting[members.ravel() == at], slopes[pattern]
                values, vectors = np.linalg.eigh(self.curvature + active.T @ active)
                along = (self.gradients[rows] + roots[rows][:, pattern] @ active) @ vectors
                is_top = np.array([*map(placement.meets_price, values)])
                along[:, is_top & (np.abs(along).max(axis=0) <= unseen)] = 0.0
                has_pull |= bool(along[:, is_top].any())
                steps[rows] = along / np.maximum(price - values, SAME_NUMBER * price) @ vectors.T
            before, counts = counts, (roots + steps @ slopes.T > 0) | is_plain
            if not (waiting := np.flatnonzero((before != counts).any(axis=1))).size:
                break
        return steps, top[:0] if has_pull else top, bool(len(top))


class _Rows:
    """Writes what a step adds to the value at the sample, with the roots' own squares."""

    def __init__(self, site: Site, context: Context) -> None:
        self._site, self._once, self._price = site, site.once(), context.price
        self._at_sample, self._decided = context.at_sample, context.at_sample.decisions.form

    def by_singular_values(self, groups: Sequence[Group]) -> Linear:
        """For roots alone. Turned so that their slopes are orthogonal, each is a single square."""
        spectrum, parts = list[tuple[float, Linear]](), []
        for group in groups:
            turn, sizes, _ = np.linalg.svd(group.numbers(lambda p: p.constant)[1])
            turn[np.abs(turn) < CANCELLATION] = sizes[sizes < CANCELLATION * sizes[0]] = 0.0
            roots = _combined(turn.T, self._roots(group))
            spectrum += zip([*sizes.tolist(), *[0.0] * len(roots)], roots, strict=False)
        for size, roots in _by_level(spectrum).items():
            if size:
                self._once.cone(ROTATED, [share := self._once.variable("share"), self._price, size])
                parts.append(
                    self._defined(QuadraticOverLinear(), [1.0 - share, *(roots or [_ZERO])])
                )
            elif roots:
                parts.append(self._defined(SumOfSquares(), roots))
        return Linear.sum(parts)

    def by_eigenvalues(self, groups: Sequence[Group]) -> Linear:
        """Σ g² / (λ − q) over the eigenvalues q of a fixed Hessian, with g along each one."""
        spectrum, roots = list[tuple[float, Linear]](), list[Linear]()
        for group in groups:
            (curvature, slopes), own = group.numbers(lambda p: p.constant), self._roots(group)
            values, vectors = np.linalg.eigh(curvature + slopes.T @ slopes)
            values[np.abs(values) < CANCELLATION * np.abs(values).max()] = 0.0
            loadings = np.column_stack([group.loadings, slopes.T])
            turned = vectors.T @ loadings
            turned[np.abs(turned) < CANCELLATION * np.abs(loadings).sum(axis=0)] = 0.0
            forms = [*map(self._at_sample.form, group.forms), *own]
            spectrum += zip(values.tolist(), _combined(turned, forms), strict=True)
            roots += own
        alike = _by_level(spectrum)
        if (top := max(alike, default=0.0)) > 0:
            self._once.nonnegative(self._price - top, "top_eigenvalue", ())
        fractions = ([self._price - value, *own] for value, own in alike.items() if own)
        parts = [self._defined(QuadraticOverLinear(), arguments) for arguments in fractions]
        return Linear.sum([*parts, self._defined(SumOfSquares(), roots) if roots else _ZERO])

    def by_residuals(self, group: Group) -> Linear:
        """For ‖r + L·δ‖² + 2·g·δ with one g for all samples. Its cones are as small as r is short.

        With M = (L; g) and V ⪰ M·Mᵀ / λ, it is  V_gg + (r + V_Lg)·(I − V_LL)⁻¹·(r + V_Lg).
        """
        matrix = [[*map(self._decided, root.slope)] for root in group.roots]
        count, width = len(matrix), len(group.coordinates)
        if group.forms:
            matrix.append(_combined(group.loadings, [*map(self._decided, group.forms)]))
        height = len(matrix)
        pairs = ((i, j) for i in range(height) for j in range(i, height))
        share = {pair: self._once.variable("share") for pair in pairs}

        def entry(i: int, j: int) -> Linear:
            if i >= height:
                return self._price * float(i == j)
            return share[i, j] if j < height else matrix[i][j - height]

        if height == 1:
            self._once.cone(ROTATED, [share[0, 0], self._price, *matrix[0]])
        else:
            self._once.cone(*semidefinite(height + width, entry))
        roots = [r + share.get((k, count), _ZERO) for k, r in enumerate(self._roots(group))]
        fraction = self._fraction(lambda i, j: float(i == j) - share[i, j], roots)
        return fraction + share.get((count, count), _ZERO)

    def by_hessian(self, group: Group) -> Linear:
        """In general it is v·H⁻¹·v, with v = (−g, r) and H = [[λ·I − Q, Lᵀ], [L, I]]."""
        width, weights = len(group.coordinates), map(product, group.curvature)
        matrices = np.transpose([matrix.ravel() for matrix in group.curvature.values()])
        curvature = _combined(matrices, [*map(self._decided, weights)])

        def entry(i: int, j: int) -> Linear:
            if j < width:
                return self._price * float(i == j) - curvature[i * width + j]
            slope = group.roots[j - width].slope
            return self._decided(slope[i]) if i < width else Linear.of(i == j)

        gradient = _combined(-group.loadings, [*map(self._at_sample.form, group.forms)])
        return self._fraction(entry, [*gradient, *self._roots(group)])

    def _roots(self, group: Group) -> list[Linear]:
        return [
            self._at_sample.form(root.form)
            + (self._site.variable("lift", lower=0.0) if root.is_one_sided else _ZERO)
            for root in group.roots
        ]

    def _fraction(self, entry: Callable[[int, int], Linear], vector: list[Linear]) -> Linear:
        atom = MatrixFraction(len(vector)) if len(vector) > 1 else QuadraticOverLinear()
        return self._defined(atom, [*semidefinite(len(vector), entry)[1], *vector])

    def _defined(self, atom: Atom, arguments: list[Linear]) -> Linear:
        result = self._site.variable("square")
        atom.graph(self._site, result, arguments)
        self._at_sample.definitions.append(Definition(result.column, atom, tuple(arguments)))
        return result


def _by_level(spectrum: Sequence[tuple[float, Linear]]) -> dict[float, list[Linear]]:
    """The nonzero forms of each value, where values that differ by rounding are one."""
    alike, level = defaultdict[float, list[Linear]](list), np.inf
    for value, form in sorted(spectrum, key=lambda pair: -pair[0]):
        level = level if level - value <= SAME_NUMBER * abs(value) else value
        alike[level] += [form] if form.terms else []
    return alike


def _combined(matrix: Floats, forms: Sequence[Linear]) -> list[Linear]:
    """A matrix times a column of forms, without what cancels."""
    keys = [*dict.fromkeys(key for form in forms for key in form.terms)]
    places, table = {key: at for at, key in enumerate(keys)}, np.zeros((len(forms), len(keys)))
    for row, form in zip(table, forms, strict=True):
        row[[places[key] for key in form.terms]] = [*form.terms.values()]
    found = matrix @ table
    found[np.abs(found) < CANCELLATION * (np.abs(matrix) @ np.abs(table))] = 0.0
    return [Linear({keys[at]: float(row[at]) for at in np.flatnonzero(row)}) for row in found]
