"""A loss as arrays: its values and tangents at many outcomes, for any decisions.

Each argument of each function is a *row*: an affine function of ξ plus multiples of inner
functions. The loss itself is row 0. A tangent is a weight for each row, such that the weighted
affine parts add up to a minorant of a convex loss, at all outcomes and all decisions. For maxima
and second stages the weights are a point of the dual polyhedron.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from wdro_compile.algebra.atom import Application, Atom
from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import UNCERTAIN, Monomial, Polynomial, Variable, product
from wdro_compile.arrays import Floats
from wdro_compile.atoms.maximum import Maximum
from wdro_compile.atoms.second_stage import RightHandRecourse
from wdro_compile.solve.generation.dual_set import DualSet

_ONE = Polynomial.of(1.0)
_CANCELLED = 1e-11  # of a coefficient's terms, whose weights are themselves computed


@dataclass(frozen=True, eq=False)
class _Node:
    """A function, the rows of its arguments, and the rows that hold it with their factors.

    Attributes:
        intercept: The row that carries the constant of a curved function's tangent.
    """

    atom: Atom
    rows: list[int]
    intercept: int | None
    users: list[tuple[int, Polynomial]] = field(default_factory=list)

    def shares(self) -> list[tuple[int, float]]:
        """A factor that holds decisions is in the node's own rows instead."""
        return [(row, k.constant if k.is_constant else 1.0) for row, k in self.users]


class Tape:
    """
    Attributes:
        monomials: The functions of the decisions that its coefficients are linear in.
        tensor: For each row, the coefficient of each coordinate, or last of 1, times each monomial.
    """

    def __init__(self, loss: Polynomial, variables: Sequence[Variable], is_convex: bool) -> None:
        self._places: dict[Monomial, int] = {(v,): at for at, v in enumerate(variables)}
        self.width = self._places[()] = len(variables)
        self._rows: list[tuple[dict[Monomial, Polynomial], Polynomial]] = []
        self._known: dict[tuple[Application, Polynomial], _Node] = {}
        self.nodes: list[_Node] = []  # inner ones first
        self._add_row(loss, _ONE)
        self.monomials: dict[Monomial, int] = {(): 0}
        entries = self._entries(is_scaled=True), self._entries(is_scaled=False)
        shape = len(self._rows), (self.width + 1) * len(self.monomials)
        self.tensor, self._plain = (sparse.csr_array(own, shape) for own in entries)
        atoms = [node.atom for node in self.nodes]
        self.is_convex = is_convex
        self.is_polyhedral = is_convex and all(node.intercept is None for node in self.nodes)
        self.has_maxima_only = all(isinstance(atom, Maximum) for atom in atoms)
        self.has_stage = any(isinstance(atom, RightHandRecourse) for atom in atoms)

    @cached_property
    def has_fixed_slopes(self) -> bool:
        """Whether no decision multiplies ξ."""
        monomials, places = np.divmod(self.tensor.indices, self.width + 1)
        return not ((monomials > 0) & (places < self.width)).any()

    @cached_property
    def dual(self) -> DualSet:
        """The weights of all tangents of a polyhedral loss."""
        blocks, is_equality = [], []
        is_signed, size = np.ones(len(self._rows), bool), len(self._rows)
        for node in self.nodes:
            if isinstance(node.atom, RightHandRecourse):
                family, costs = node.atom.stage.family, np.array(node.atom.costs)
                uses, is_signed[node.rows] = sparse.coo_array(family.matrix.T), ~family.is_equality
                is_equality.append(~family.is_nonnegative)
            else:
                uses, costs = sparse.coo_array(np.ones((1, len(node.rows)))), np.ones(1)
                is_equality.append(np.ones(1, bool))
            users, shares = zip(*node.shares(), strict=True)
            places = uses.row, np.array(node.rows)[uses.col]
            earned = sparse.csr_array((shares, (np.zeros(len(users), int), users)), (1, size))
            spent = sparse.csr_array((uses.data, places), (len(costs), size))
            blocks.append(sparse.csr_array(costs[:, None]) @ earned - spent)
        return DualSet(sparse.vstack(blocks, "csr"), np.concatenate(is_equality), is_signed)

    def at(self, decisions: Points) -> Function:
        numbers = np.array([decisions.value(product(m))[0] for m in self.monomials])
        factors = [[float(decisions.value(k)[0]) for _, k in node.users] for node in self.nodes]
        table, plain = (self._contracted(own, numbers) for own in (self.tensor, self._plain))
        return Function(self, table, plain, factors)

    def coefficients(self, weights: Floats) -> sparse.csr_array:
        """Those of each tangent, laid out as the rows of `tensor`."""
        given = sparse.csr_array(weights)
        sums, sizes = given @ self.tensor, abs(given) @ abs(self.tensor)
        return sparse.csr_array(sums * (abs(sums) > _CANCELLED * sizes))

    def _contracted(self, tensor: sparse.csr_array, numbers: Floats) -> sparse.csr_array:
        monomials, places = np.divmod(tensor.indices, self.width + 1)
        parts = tensor.data * numbers[monomials], places, tensor.indptr.copy()
        table = sparse.csr_array(parts, (tensor.shape[0], self.width + 1))
        table.sum_duplicates()
        return table

    def _add_row(self, polynomial: Polynomial, scale: Polynomial) -> int:
        row, groups = len(self._rows), polynomial.grouped(UNCERTAIN)
        self._rows.append(({a: k for a, k in groups.items() if a in self._places}, scale))
        for active, factor in groups.items():
            if active not in self._places:
                (function,) = active
                assert isinstance(function, Application)
                own = scale if factor.is_constant else scale * factor
                self._node(function, own).users.append((row, factor))
        return row

    def _node(self, function: Application, scale: Polynomial) -> _Node:
        if (function, scale) not in self._known:
            rows = [self._add_row(argument, scale) for argument in function.arguments]
            is_straight = isinstance(function.atom, Maximum | RightHandRecourse)
            node = _Node(function.atom, rows, None if is_straight else self._add_row(_ONE, scale))
            self.nodes.append(self._known.setdefault((function, scale), node))
        return self._known[function, scale]

    def _entries(self, is_scaled: bool) -> tuple[list[float], tuple[list[int], list[int]]]:
        values, rows, columns = [], [], []
        for row, (groups, scale) in enumerate(self._rows):
            for active, factor in groups.items():
                for monomial, value in (factor * scale if is_scaled else factor).terms.items():
                    at = self.monomials.setdefault(monomial, len(self.monomials))
                    values.append(value)
                    rows.append(row)
                    columns.append(at * (self.width + 1) + self._places[active])
        return values, (rows, columns)


@dataclass(frozen=True, eq=False)
class Function:
    """A tape at fixed decisions. `table` has the slopes and, last, the constant of each row."""

    tape: Tape
    table: sparse.csr_array
    plain: sparse.csr_array
    factors: Sequence[Sequence[float]]

    def values(self, points: Floats) -> Floats:
        """+∞ where a second stage is infeasible."""
        return self.tangents(points)[0] if self._is_a_program else self._forward(points)[0][0]

    def tangents(self, points: Floats) -> tuple[Floats, Floats]:
        """The value and a tangent's weights at each point. Without a gradient they are NaN."""
        if self._is_a_program:
            distinct, places = np.unique(points, axis=0, return_inverse=True)
            values, weights = self.tape.dual.maxima((self.table @ _extended(distinct)).T)
            return values[places.ravel()], weights[places.ravel()]
        rows, results = self._forward(points)
        weights = np.zeros(rows.shape)
        weights[0] = 1.0
        with np.errstate(all="ignore"):
            for node, result in zip(self.tape.nodes[::-1], results[::-1], strict=True):
                weight = sum(share * weights[row] for row, share in node.shares())
                found = node.atom.gradient([*rows[node.rows]], result)
                gradient = np.nan if found is None else np.array(np.broadcast_arrays(*found))
                weights[node.rows] = np.where(weight == 0, 0.0, weight * gradient)
                if node.intercept is not None:
                    rise = (weights[node.rows] * rows[node.rows]).sum(axis=0)
                    weights[node.intercept] = weight * result - rise
        return rows[0], weights.T

    def affine(self, weights: Floats) -> Floats:
        """The slopes and the constant of each tangent."""
        return np.asarray(np.nan_to_num(weights, posinf=0.0, neginf=0.0) @ self.table)

    def kinks(self, low: float, high: float) -> Floats:
        """Points from `low` to `high`, between which maxima of one coordinate are affine."""
        grid = np.unique([low, high])
        for node in self.tape.nodes:
            arguments = self._forward(grid[:, None])[0][node.rows]
            leads = (arguments[:, None] - arguments).reshape(-1, len(grid))
            pairs, cells = np.nonzero((leads[:, :-1] < 0) & (leads[:, 1:] > 0))
            before, after = leads[pairs, cells], leads[pairs, cells + 1]
            grid = np.union1d(grid, grid[cells] + np.diff(grid)[cells] * before / (before - after))
        return grid

    @property
    def _is_a_program(self) -> bool:
        return self.tape.is_polyhedral and self.tape.has_stage

    def _forward(self, points: Floats) -> tuple[Floats, list[Floats]]:
        rows, results = self.plain @ _extended(points), []
        for node, factors in zip(self.tape.nodes, self.factors, strict=True):
            results.append(node.atom.at([*rows[node.rows]]))
            for (row, _), factor in zip(node.users, factors, strict=True):
                rows[row] += factor * results[-1] if factor else 0.0
        return rows, results


def _extended(points: Floats) -> Floats:
    return np.vstack([points.T, np.ones(len(points))])
