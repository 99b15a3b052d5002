"""State a Pyomo model and its blocks as one problem in arrays, and read its answer back."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
import sympy as sp
from scipy import sparse

from wdro_compile.analysis.statement import Statement
from wdro_compile.arrays import Floats, Integers
from wdro_compile.embedding import host as hosts
from wdro_compile.embedding.host import ANOTHER_SOLVER, Affine, Function, Host
from wdro_compile.embedding.joining import Joined, Value
from wdro_compile.embedding.squares import Cone, Squares, as_cone, as_squares, scaled
from wdro_compile.errors import ModelError
from wdro_compile.language.array.array import Array, Relation, as_array
from wdro_compile.language.array.axes import Axes
from wdro_compile.language.array.blocks import Symbols
from wdro_compile.language.array.coefficients import Coefficients
from wdro_compile.results.result import Result

_MISSED = 1e-9  # by how much a row without variables may miss its limit, beside that limit's size
_APEX = 1e-7  # the size of a cone's head below which its squared form has no multiplier
_CANCELLED = 100  # times a difference, that its operands may be before it has lost too many digits


class _Priced(NamedTuple):
    """A relation, and for each entry the constraint or the variable that it is a side of.

    Attributes:
        sign: 1 if a larger limit loosens it.
        heads: Those of cones, which the host states in squares.
    """

    relation: Relation
    places: Integers
    sign: float
    heads: Array | None = None


class Translation:
    """
    Attributes:
        variables: Those of the host that get a value, in the order of `values` and `duals`.
    """

    def __init__(self, model: Any) -> None:
        self.host, self.joined, links = _read(model)
        host, columns = self.host, self.host.columns
        self._gains = self._in_objective(links)
        symbols = [symbol for symbol, _, _ in self.joined.links]
        constraints = [*self.joined.constraints]
        for value in self.joined.values:
            if columns.numbers.get(id(value.variable)) not in self._gains:
                symbols.append(sp.Symbol(f"value of a block ({len(symbols)})", real=True))
                links.append(columns.function(value.variable, value.variable).affine)
                constraints += value.constraints(symbols[-1])
        self.variables = columns.variables
        self._blocks, self._factors = _numbered(self.variables)
        each = [Affine(0.0, (at,), (1.0,)) for at in range(len(self.variables))]
        lower, upper = np.reshape([*map(hosts.bounds_of, self.variables)], (-1, 2)).T
        self._bounds = [*_sides(self._array(each), np.arange(len(each)), lower, upper)]
        self._rows = [*self._linear_rows(), *self._quadratic_rows(lower.tolist())]
        constraints += (priced.relation for priced in (*self._rows, *self._bounds))
        constraints += [as_array(symbols) == self._array(links)] if links else []
        self._own_cost = self._cost()
        terms = (weight * value.quantity for weight, value in self._gains.values())
        self.statement = Statement(self._own_cost + sp.Add(*terms), host.maximize, constraints)

    def values(self, result: Result) -> Floats:
        stated = self.statement.symbols
        by_block = (
            result[Array(Coefficients.of(b), b.axes)] if b in stated else np.zeros(b.size)
            for b in self._blocks
        )
        found: Floats = np.concatenate([[1.0], *by_block])[self._factors]
        is_integer = np.array([variable.is_integer() for variable in self.variables], bool)
        found[is_integer] = found[is_integer].round()
        rest = result.value - result[self._own_cost] if self._gains else 0.0
        for count, (at, (weight, value)) in enumerate(self._gains.items(), 1):
            # The last is what the others leave of the objective, which spares a solve.
            is_known = count == len(self._gains) and _CANCELLED * abs(rest) > abs(result.value)
            found[at] = rest / weight if is_known else result[value.quantity]
            rest -= weight * found[at]
        return found + 0.0

    def left_out(self) -> Iterator[Any]:
        """The variables of joined programs, which this problem does without."""
        built = (program for program in self.host.programs if not program.is_pending)
        variables = chain.from_iterable(p.component_data_objects(pyo.Var) for p in built)
        return (v for v in variables if id(v) not in self.host.columns.numbers and not v.fixed)

    def duals(self, result: Result) -> Floats:
        """By row, the change of the optimum per unit added to its limits. NaN where it has none."""
        return _slopes(result, self._rows, len(self.host.rows))

    def reduced_costs(self, result: Result) -> Floats:
        return _slopes(result, self._bounds, len(self.variables))

    def _in_objective(self, links: Sequence[Affine]) -> dict[int, tuple[float, Value]]:
        """By column, the values that only the objective holds, and pushes tight. Their terms take
        their place, so that any decisions which a decomposition tries are feasible."""
        host, weights = self.host, defaultdict[int, float](float)
        for at, weight in zip(host.cost.affine.columns, host.cost.affine.coefficients, strict=True):
            weights[at] += weight
        others = [host.cost._replace(affine=Affine(0.0, (), ())), *(row.body for row in host.rows)]
        used = {at for function in chain(others, map(Function, links)) for at in _held(function)}
        found, sense = {}, -1 if host.maximize else 1
        for value in self.joined.values:
            at = host.columns.numbers.get(id(value.variable), -1)
            is_free = value.variable.bounds == (None, None) and value.variable.is_continuous()
            if (
                is_free
                and value.limit is None
                and at not in used
                and sense * value.side * weights[at] > 0
            ):
                found[at] = weights[at], value
        return found

    def _cost(self) -> Array:
        sense = -1.0 if self.host.maximize else 1.0
        if (squares := as_squares(self.host.cost, sense)) is None:
            raise ModelError(
                f"the objective {self.host.objective.name} is not "
                f"{'convex' if sense > 0 else 'concave'}.",
                because="its quadratic part is not semidefinite in that direction",
                remedy=ANOTHER_SOLVER,
            )
        constant, columns, coefficients = squares.affine
        kept = [c * (at not in self._gains) for at, c in zip(columns, coefficients, strict=True)]
        cost: Array = sense * self._sums([squares._replace(affine=Affine(constant, columns, kept))])
        return cost[0]

    def _linear_rows(self) -> Iterator[_Priced]:
        places = [at for at, row in enumerate(self.host.rows) if row.body.is_affine]
        places = [at for at in places if not _always_holds(self.host.rows[at])]
        rows = [self.host.rows[at] for at in places]
        lower, upper = np.reshape([(row.lower, row.upper) for row in rows], (-1, 2)).T
        bodies = self._array([row.body.affine for row in rows])
        return _sides(bodies, np.array(places, int), lower, upper)

    def _quadratic_rows(self, lower: Sequence[float]) -> Iterator[_Priced]:
        groups: dict[tuple[float, int], dict[int, Any]] = defaultdict(dict)
        for at, (constraint, low, body, high) in enumerate(self.host.rows):
            for sign, limit in ((1.0, high), (-1.0, low)) if not body.is_affine else ():
                if math.isinf(limit):
                    continue
                excess = body._replace(
                    affine=body.affine._replace(constant=body.affine.constant - limit)
                )
                if (found := as_squares(excess, sign) or as_cone(excess, sign, lower)) is None:
                    raise ModelError(
                        f"the constraint {constraint.name} is not convex.",
                        where=constraint.expr,
                        because="only a convex quadratic can be bounded from above, and a concave "
                        "one from below; in Σx² ≤ t² or Σx² ≤ y·z, t, y and z need a lower bound "
                        "of at least 0",
                        remedy=ANOTHER_SOLVER,
                    )
                groups[sign, len(found.roots) if isinstance(found, Cone) else 0][at] = found
        for (sign, width), group in groups.items():
            places, members = np.array([*group]), [*group.values()]
            if width:
                heads, tails = self._cones(members)
                yield _Priced(np.linalg.norm(tails, axis=1) <= heads, places, sign, heads)
            else:
                yield _Priced(self._sums(members) <= 0, places, sign)

    def _cones(self, cones: Sequence[Cone]) -> tuple[Any, Any]:
        """‖r‖² ≤ y·z is ‖(2r, y − z)‖ ≤ y + z."""
        first, second = (self._array([cone.factors[at] for cone in cones]) for at in (0, 1))
        roots = self._array([scaled(root, 2.0) for cone in cones for root in cone.roots])
        return first + second, np.column_stack([roots.reshape(len(cones), -1), first - second])

    def _sums(self, functions: Sequence[Squares]) -> Any:
        total = self._array([function.affine for function in functions])
        if not (roots := [root for function in functions for root in function.roots]):
            return total
        ends = np.cumsum([0, *(len(function.roots) for function in functions)])
        adding = sparse.csr_array((np.ones(len(roots)), np.arange(len(roots)), ends))
        squares = self._array(roots) ** 2
        return total + Array(squares.coefficients.mapped(adding), total.axes)

    def _array(self, forms: Sequence[Affine]) -> Array:
        each = np.arange(len(forms))
        columns = np.fromiter(chain.from_iterable(form.columns for form in forms), np.int64)
        values = np.fromiter(chain.from_iterable(form.coefficients for form in forms), float)
        rows = np.r_[np.repeat(each, [len(form.columns) for form in forms]), each]
        factors = np.r_[self._factors[columns], np.zeros_like(each)][:, None]
        values = np.r_[values, [form.constant for form in forms]]
        found = Coefficients.collected(self._blocks, len(forms), rows, factors, values)
        return Array(found, Axes.plain((len(forms),)))


def _read(model: Any) -> tuple[Host, Joined, list[Affine]]:
    """The host, its blocks, and the targets of their links.

    A program whose own variables the host refers to is read as the components that it is.
    """
    as_components: set[int] = set()
    while True:
        host, by_block = hosts.read(model, as_components), defaultdict[int, list[Any]](list)
        for program in host.programs:
            by_block[id(program.parent_block())].append(program)
        joined = Joined.of([(own[0].parent_block(), own) for own in by_block.values()])
        opened = set[int]()
        links = [_link(host, target, block) for _, target, block in joined.links]
        values = {id(block._variable(at)) for block, at in joined.entries}
        for program in (program for program in host.programs if not program.is_pending):
            own = {*map(id, program.component_data_objects(pyo.Var))} - values
            if not own.isdisjoint(host.columns.numbers):
                opened.add(id(program))
        if not opened:
            return host, joined, links
        as_components |= opened


def _link(host: Host, target: Any, block: Any) -> Affine:
    if not (function := host.columns.function(target, block)).is_affine:
        raise ModelError(
            f"a symbol of {block.name} is bound to an expression that is no longer linear.",
            where=target,
            remedy="fix its factors again, or bind the symbol to a linear expression",
        )
    host.columns.include(target)
    return function.affine


def _numbered(variables: Sequence[Any]) -> tuple[tuple[Symbols, ...], Integers]:
    """A block of symbols for each domain, and the factor that each variable is among them."""
    kinds = ["integer" if variable.is_integer() else "real" for variable in variables]
    blocks = tuple(
        Symbols(f"{kind} variables of the host", Axes.plain((size,)), ((kind, True),))
        for kind, size in sorted(Counter(kinds).items())
    )
    return blocks, np.argsort(np.argsort(kinds, kind="stable")) + 1


def _sides(bodies: Array, places: Integers, lower: Floats, upper: Floats) -> Iterator[_Priced]:
    is_equal = lower == upper
    sides: list[tuple[Any, Callable[..., Any], Floats, float]] = [
        (is_equal, np.equal, upper, 1.0),
        (~is_equal & (upper < np.inf), np.less_equal, upper, 1.0),
        (~is_equal & (lower > -np.inf), np.greater_equal, lower, -1.0),
    ]
    for chosen, relation, limits, sign in sides:
        if chosen.any():
            yield _Priced(relation(bodies[chosen], limits[chosen]), places[chosen], sign)


def _slopes(result: Result, relations: Sequence[_Priced], count: int) -> Floats:
    slopes = np.zeros(count)
    for relation, places, sign, heads in relations:
        prices = sign * result.shadow_price(relation)
        if heads is not None:
            sizes = result[heads]
            prices = 2 * prices / np.where(sizes > _APEX, sizes, np.nan)
        slopes[places] += prices
    return slopes + 0.0


def _held(function: Function) -> Iterator[int]:
    yield from function.affine.columns
    yield from (at for _, root in function.squares for at in root.columns)
    yield from (at for _, *pair in function.products for at in pair)


def _always_holds(row: hosts.Row) -> bool:
    """A row whose variables are all fixed may miss its limit by rounding."""
    constant, columns, _ = row.body.affine
    return not columns and max(row.lower - constant, constant - row.upper) <= _MISSED * max(
        1.0, abs(constant)
    )
