"""Solve a declared second stage as one linear program, with no blocks and no vertices."""

import itertools
import math
import operator
import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.arrays import Floats, Integers
from wdro_compile.audit.walk import Walk
from wdro_compile.language.recourse import Recourse

_RESIDUAL = 1e-9  # of a row's terms
_NOISE = 1e-12  # of the smallest cost or right-hand side, for a row whose terms all vanish
_WIDEST_RANGE = 1e10  # of the scaled costs and right-hand sides
_BY_ROWS, _MINIMIZE = 2, 1  # HiGHS's codes

_Form = dict[int | None, Any]  # what multiplies each decision, and under None the rest
_solvers = threading.local()


class _NotLinear(Exception):
    pass


@dataclass(frozen=True, eq=False)
class Optimum:
    """A solution that its own residuals prove, without the offset."""

    value: float
    decisions: Floats
    prices: Floats


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """min offset + costs·y over  W·y ≥ sides,  with W in compressed rows.

    The costs, the sides and the offset are values of the walk that read them.
    """

    costs: list[Any]
    sides: list[Any]
    offset: Any
    starts: list[int]
    columns: list[int]
    entries: list[float]
    is_equality: list[bool]
    lower: list[float]
    upper: list[float]

    def values(self, costs: list[float], sides: list[float], count: int) -> list[float]:
        """HiGHS's values without the offset, unproved, given the costs and sides point by point."""
        cost_unit, side_unit = _unit(costs)[0], _unit(sides)[0]
        found = self._solved([c / cost_unit for c in costs], [s / side_unit for s in sides], count)
        if found is None:
            return [math.nan] * count
        terms, width = [*map(operator.mul, costs, found.col_value)], len(self.costs)
        return [side_unit * sum(terms[at : at + width]) for at in range(0, len(terms), width)]

    def optimum(self, costs: Floats, sides: Floats) -> Optimum | None:
        (cost_unit, least_cost), (side_unit, least_side) = _unit(costs), _unit(sides)
        costs, sides = costs / cost_unit, sides / side_unit
        found = self._solved(costs.tolist(), sides.tolist(), 1)
        if found is None:
            return None
        lower, upper, entries = map(np.array, (self.lower, self.upper, self.entries))
        is_equality, columns = np.array(self.is_equality, bool), np.array(self.columns, np.int64)
        rows = np.repeat(np.arange(len(sides)), np.diff([*self.starts, len(entries)]))
        y, prices = np.clip(found.col_value, lower, upper), np.array(found.row_dual)
        prices = np.where(is_equality, prices, np.maximum(prices, 0.0))

        slack = _residuals(rows, entries * y[columns], sides, least_side)
        excess = _residuals(columns, entries * prices[rows], costs, least_cost)
        value, noise = float(costs @ y), _NOISE * least_cost * least_side
        if (
            ((slack < 0) | (is_equality & (slack > 0))).any()
            or ((excess > 0) & (upper > 0) | (excess < 0) & (lower < 0)).any()
            or abs(value - prices @ sides) > _RESIDUAL * np.abs(costs * y).sum() + noise
        ):
            return None
        return Optimum(value * cost_unit * side_unit, y * side_unit, prices * cost_unit)

    def _solved(self, costs: list[float], sides: list[float], count: int) -> Any:
        """One program holds a copy per point, as a call costs more than a small solve."""
        if not math.isfinite(sum(costs) + sum(sides) + sum(self.entries)):
            return None
        width, size, highs = len(self.costs), len(self.entries), _solver()
        kinds = zip(sides, self.is_equality * count, strict=True)
        status = highs.passModel(
            len(costs),
            len(sides),
            size * count,
            _BY_ROWS,
            _MINIMIZE,
            0.0,
            costs,
            self.lower * count,
            self.upper * count,
            sides,
            [side if is_equality else math.inf for side, is_equality in kinds],
            [copy * size + start for copy in range(count) for start in self.starts],
            [copy * width + column for copy in range(count) for column in self.columns],
            self.entries * count,
            [0] * len(costs),
        )
        if status.name == "kError":
            return None
        highs.run()
        is_solved = highs.getModelStatus().name == "kOptimal"
        return highs.getSolution() if is_solved else None


def linear_program(node: Recourse, walk: Walk) -> LinearProgram | None:
    """The second stage at the walk's points, unless its decisions stand inside a function."""
    places, zero = {y: at for at, y in enumerate(node.over)}, walk.number(sp.S.Zero)
    relations, slacks = [row for row in node.args[2].args if row is not sp.true], []
    try:
        cost = _form(node.cost, places, walk)
        for relation in relations:
            if not relation.is_Relational:
                return None
            left, right = relation.args
            larger, smaller = (right, left) if isinstance(relation, sp.Le) else (left, right)
            slack = _form(larger, places, walk)
            for at, value in _form(smaller, places, walk).items():
                slack[at] = slack[at] - value if at in slack else -value
            slacks.append(slack)
        sides = [-slack.pop(None, zero) for slack in slacks]
        entries = [float(entry) for slack in slacks for entry in slack.values()]
    except (_NotLinear, TypeError):  # the latter where a coefficient differs between the points
        return None
    return LinearProgram(
        [cost.get(at, zero) for at in places.values()],
        sides,
        cost.get(None, zero),
        [0, *itertools.accumulate(map(len, slacks))][:-1],
        [column for slack in slacks for column in slack if column is not None],
        entries,
        [isinstance(relation, sp.Eq) for relation in relations],
        [0.0 if y.is_extended_nonnegative else -math.inf for y in places],
        [0.0 if y.is_extended_nonpositive else math.inf for y in places],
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


def _solver() -> Any:
    """One per thread, as starting it takes longer than a small solve."""
    if not hasattr(_solvers, "highs"):
        import highspy

        _solvers.highs = highspy.Highs()
        _solvers.highs.setOptionValue("output_flag", False)
        _solvers.highs.setOptionValue("presolve", "off")
        _solvers.highs.setOptionValue("simplex_dual_edge_weight_strategy", 0)  # Dantzig's rule
    return _solvers.highs


def _unit(numbers: Iterable[float]) -> tuple[float, float]:
    """One that keeps them above HiGHS's absolute tolerances if it can, and the smallest in it."""
    sizes = [abs(number) for number in numbers if number] or [1.0]
    unit = max(least := min(sizes), max(sizes) / _WIDEST_RANGE)
    return unit, least / unit


def _residuals(places: Integers, terms: Floats, targets: Floats, least: float) -> Floats:
    """The sum of the terms at each place less its target, or zero where that is only rounding."""
    totals, sizes = (np.bincount(places, part, targets.size) for part in (terms, np.abs(terms)))
    residuals = totals - targets
    allowed = _RESIDUAL * (sizes + np.abs(targets)) + _NOISE * least
    return np.where(np.abs(residuals) > allowed, residuals, 0.0)
