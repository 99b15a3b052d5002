"""Solve a declared second stage as one linear program, with no blocks and no vertices."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
import sympy as sp

from wdro_compile.arrays import Flags, Floats, Integers
from wdro_compile.audit.walk import Walk
from wdro_compile.language.recourse import Recourse

_RESIDUAL = 1e-9  # of a row's terms
_NOISE = 1e-12  # of the smallest cost or right-hand side, for a row whose terms all vanish
_WIDEST_RANGE = 1e10  # of the scaled costs and right-hand sides

_Form = dict[int | None, Any]  # what multiplies each decision, and under None the rest
_solvers = threading.local()


class _NotLinear(Exception):
    pass


@dataclass(frozen=True, eq=False)
class Optima:
    """A row per point. A value that its own residuals do not prove is NaN."""

    values: Floats
    decisions: Floats
    prices: Floats


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """min offset + costs·y over  W·y ≥ sides,  with W as `entries` at `rows` and `columns`.

    The costs, the sides and the offset are values of the walk that read them.
    """

    costs: list[Any]
    sides: list[Any]
    offset: Any
    rows: Integers
    columns: Integers
    entries: Floats
    is_equality: Flags
    lower: Floats
    upper: Floats

    def optima(self, costs: Floats, sides: Floats) -> Optima | None:
        """The solutions without the offset, for a row of costs and of sides per point."""
        if not math.isfinite(costs.sum() + sides.sum() + self.entries.sum()):
            return None
        (cost_unit, least_cost), (side_unit, least_side) = _unit(costs), _unit(sides)
        count = len(costs)
        costs, sides, copy = costs / cost_unit, sides / side_unit, np.arange(count)[:, None]
        rows, columns = self.rows + copy * sides.shape[1], self.columns + copy * costs.shape[1]
        ceilings = np.where(self.is_equality, sides, np.inf)

        # One program holds a copy per point, as a call costs more than a small solve.
        highs, zeros = _empty_solver(), np.zeros(costs.shape)
        highs.addVars(costs.size, zeros + self.lower, zeros + self.upper)
        highs.changeColsCost(costs.size, np.arange(costs.size), costs)
        starts = rows.ravel().searchsorted(np.arange(sides.size))
        entries = self.entries + 0 * copy
        highs.addRows(sides.size, sides, ceilings, rows.size, starts, columns, entries)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = highs.getSolution()
        y = np.array(solution.col_value).reshape(costs.shape)
        y = np.minimum(np.maximum(y, self.lower), self.upper)
        prices = np.array(solution.row_dual).reshape(sides.shape)
        prices = np.where(self.is_equality, prices, np.maximum(prices, 0.0))

        slack = _residuals(rows, entries * y.take(columns), sides, least_side)
        excess = _residuals(columns, entries * prices.take(rows), costs, least_cost)
        is_wrong = ((slack < 0) | (self.is_equality & (slack > 0))).any(axis=1)
        is_wrong |= ((excess > 0) & (self.upper > 0) | (excess < 0) & (self.lower < 0)).any(axis=1)
        values, bounds = (costs * y).sum(axis=1), (prices * sides).sum(axis=1)
        noise = _NOISE * least_cost * least_side
        is_wrong |= np.abs(values - bounds) > _RESIDUAL * np.abs(costs * y).sum(axis=1) + noise
        values[is_wrong] = np.nan
        return Optima(values * cost_unit * side_unit, y * side_unit, prices * cost_unit)


def linear_program(node: Recourse, walk: Walk) -> LinearProgram | None:
    """The second stage at the walk's points, unless its decisions stand inside a function."""
    places, zero = {y: at for at, y in enumerate(node.over)}, walk.number(sp.S.Zero)
    relations, slacks = node.constraints, []
    try:
        cost = _form(node.cost, places, walk)
        for relation in relations:
            if not relation.is_Relational:
                return None
            left, right = (_form(side, places, walk) for side in relation.args)
            larger, smaller = (right, left) if isinstance(relation, sp.Le) else (left, right)
            slacks.append(_sum([larger, {at: -value for at, value in smaller.items()}]))
        sides = [-slack.pop(None, zero) for slack in slacks]
        entries = [float(entry) for slack in slacks for entry in slack.values()]
    except (_NotLinear, TypeError):  # the latter where a coefficient differs between the points
        return None
    return LinearProgram(
        [cost.get(at, zero) for at in places.values()],
        sides,
        cost.get(None, zero),
        np.array([row for row, slack in enumerate(slacks) for _ in slack], np.int64),
        np.array([column for slack in slacks for column in slack], np.int64),
        np.array(entries),
        np.array([isinstance(relation, sp.Eq) for relation in relations], np.bool_),
        np.array([0.0 if y.is_extended_nonnegative else -np.inf for y in places]),
        np.array([0.0 if y.is_extended_nonpositive else np.inf for y in places]),
    )


def _form(node: Any, places: Mapping[sp.Symbol, int], walk: Walk) -> _Form:
    if node.is_Symbol and node in places:
        return {places[node]: walk.value(sp.S.One)}
    if node.is_Add:
        return _sum(_form(summand, places, walk) for summand in node.args)
    if not node.is_Mul:
        return {None: walk.value(node)}  # not known, if it holds a second-stage decision
    product, *factors = (_form(factor, places, walk) for factor in node.args)
    for factor in factors:
        if factor.keys() != {None}:
            product, factor = factor, product
        if factor.keys() != {None}:
            raise _NotLinear
        product = {at: value * factor[None] for at, value in product.items()}
    return product


def _sum(forms: Iterable[_Form]) -> _Form:
    total: _Form = {}
    for form in forms:
        for at, value in form.items():
            total[at] = total[at] + value if at in total else value
    return total


def _empty_solver() -> highspy.Highs:
    """One per thread, as starting it takes longer than a small solve."""
    if not hasattr(_solvers, "highs"):
        _solvers.highs = highspy.Highs()
        _solvers.highs.setOptionValue("output_flag", False)
        _solvers.highs.setOptionValue("presolve", "off")
    highs: highspy.Highs = _solvers.highs
    highs.clearModel()
    return highs


def _unit(numbers: Floats) -> tuple[float, float]:
    """One that keeps them above HiGHS's absolute tolerances if it can, and the smallest in it."""
    sizes = np.abs(numbers[numbers != 0])
    if not len(sizes):
        return 1.0, 1.0
    least = float(sizes.min())
    unit = max(least, float(sizes.max()) / _WIDEST_RANGE)
    return unit, least / unit


def _residuals(places: Integers, terms: Floats, targets: Floats, least: float) -> Floats:
    """The sum of the terms at each place less its target, or zero where that is only rounding."""
    totals, sizes = (
        np.bincount(places.ravel(), part.ravel(), targets.size).reshape(targets.shape)
        for part in (terms, np.abs(terms))
    )
    residuals = totals - targets
    return np.where(
        np.abs(residuals) > _RESIDUAL * (sizes + np.abs(targets)) + _NOISE * least, residuals, 0.0
    )
