"""Read a Pyomo model's own components into numbers."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core import expr as nodes
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.repn import generate_standard_repn

from wdro_compile.embedding.block import WorstCaseBlockData
from wdro_compile.embedding.deferred import DeferredBlockData
from wdro_compile.errors import ModelError

ANOTHER_SOLVER = "choose another solver, or state this part inside the term of a wd.WorstCaseBlock"

_CHANGED = "the model changes or uses the components of this block, so they replace its term"
_READABLE = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix)


class Affine(NamedTuple):
    constant: float
    columns: Sequence[int]
    coefficients: Sequence[float]


class Function(NamedTuple):
    """The affine part, plus weight · root² for each square, plus weight · xᵢ · xⱼ for each product.

    Squares stay as they were written: multiplied out, they would be denser and lose digits.
    """

    affine: Affine
    squares: Sequence[tuple[float, Affine]] = ()
    products: Sequence[tuple[float, int, int]] = ()

    @property
    def is_affine(self) -> bool:
        return not (self.squares or self.products)


class Row(NamedTuple):
    constraint: Any
    lower: float
    body: Function
    upper: float


@dataclass
class Columns:
    """The variables that are not fixed, numbered as they are met."""

    variables: list[Any] = field(default_factory=list)
    numbers: dict[int, int] = field(default_factory=dict)

    def number(self, variable: Any) -> int:
        at = self.numbers.setdefault(id(variable), len(self.variables))
        if at == len(self.variables):
            self.variables.append(variable)
        return at

    def include(self, expression: Any) -> None:
        """A variable whose coefficient is zero needs a value too, or the expression has none."""
        for variable in nodes.identify_variables(expression, include_fixed=False):
            self.number(variable)

    def function(self, expression: Any, owner: Any) -> Function:
        """At the current values of parameters and fixed variables."""
        try:
            parts = generate_standard_repn(expression, quadratic=False)
            function = Function(self._affine(parts))
            if parts.nonlinear_expr is not None:
                function = self._with_curves(function.affine, parts.nonlinear_expr, owner)
        except ModelError:
            raise
        except (ArithmeticError, AttributeError, TypeError, ValueError) as error:
            raise _no_number(owner, str(error)) from error
        return function

    def _affine(self, parts: Any) -> Affine:
        constant, *coefficients = _finite([parts.constant, *parts.linear_coefs])
        return Affine(constant, [*map(self.number, parts.linear_vars)], coefficients)

    def _with_curves(self, affine: Affine, curves: Any, owner: Any) -> Function:
        squares, rest = [], []
        for weight, part in _summands(curves):
            if (root := _root(part)) is not None:
                squares.append((weight, self._affine(root)))
            else:
                rest.append(weight * part)
        parts = generate_standard_repn(sum(rest), quadratic=True)
        if parts.nonlinear_expr is not None:
            raise ModelError(
                f"{owner.name} is neither linear nor quadratic.",
                where=parts.nonlinear_expr,
                because=_CHANGED * _is_generated(owner),
                remedy=ANOTHER_SOLVER,
            )
        pairs = zip(_finite(parts.quadratic_coefs), parts.quadratic_vars, strict=True)
        products = [(weight, *map(self.number, pair)) for weight, pair in pairs]
        whole = Affine(*(a + b for a, b in zip(affine, self._affine(parts), strict=True)))  # type: ignore[operator]
        return Function(whole, squares, products)  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Host:
    """The active parts of a model.

    Attributes:
        blocks: Those whose components were read.
        programs: Those of worst-case blocks, which are left to be joined as terms.
    """

    blocks: list[Any]
    programs: list[DeferredBlockData]
    columns: Columns
    rows: list[Row]
    objective: Any
    cost: Function

    @property
    def maximize(self) -> bool:
        return self.objective is not None and self.objective.sense == pyo.maximize

    def components(self, kind: type) -> list[Any]:
        return _components(self.blocks, kind)


def read(model: Any, as_components: Collection[int] = ()) -> Host:
    """
    Args:
        as_components: The ids of generated programs to read like any other block.
    """
    if not isinstance(model, BlockData) or not model.is_constructed():
        raise ModelError(
            "the solver takes a concrete Pyomo model, or a block of one.",
            where=type(model).__name__,
            remedy="pass a ConcreteModel, or what an AbstractModel's create_instance() returns",
        )
    blocks, programs = _blocks(model, as_components)
    objectives, columns = _components(blocks, pyo.Objective), Columns()
    if len(objectives) > 1:
        raise ModelError(
            f"the model has {len(objectives)} active objectives.",
            where=", ".join(objective.name for objective in objectives),
            remedy="deactivate all but one",
        )
    objective = objectives[0] if objectives else None
    cost = columns.function(0.0 if objective is None else objective.expr, objective)
    rows = [_row(constraint, columns) for constraint in _components(blocks, pyo.Constraint)]
    host = Host(blocks, programs, columns, rows, objective, cost)
    _add_cancelled(host)
    return host


def bounds_of(variable: Any) -> tuple[float, float]:
    if not (variable.is_continuous() or variable.is_integer()):
        raise ModelError(
            f"the domain of {variable.name} is neither an interval nor the integers in one.",
            where=variable.domain,
            remedy="choose among its values with binary variables",
        )
    try:
        return _limits(*variable.bounds)
    except (ArithmeticError, TypeError, ValueError) as error:
        raise _no_number(variable, str(error)) from error


def _blocks(model: Any, as_components: Collection[int]) -> tuple[list[Any], list[Any]]:
    """Pyomo's own traversal would make each program create its components."""
    blocks, programs, seen = [model], list[Any](), {id(model)}
    for block in blocks:
        for kind in block.collect_ctypes(active=True, descend_into=False):
            if issubclass(kind, ActiveComponent) and kind not in _READABLE:
                raise ModelError(
                    f"the solver cannot read a component of the type {kind.__name__}.",
                    where=_components([block], kind)[0].name,
                    remedy="turn it into linear constraints first, as the transformations "
                    "gdp.bigm and core.logical_to_linear do; or choose another solver",
                )
        for inner in _components([block], pyo.Block):
            if id(inner) not in seen:
                seen.add(id(inner))
                is_joined = _is_program(inner) and id(inner) not in as_components
                (programs if is_joined and inner.is_as_generated else blocks).append(inner)
    return blocks, programs


def _is_program(block: Any) -> bool:
    return isinstance(block, DeferredBlockData) and isinstance(
        block.parent_block(), WorstCaseBlockData
    )


def _is_generated(component: Any) -> bool:
    owner = component.parent_block()
    return owner is not None and (_is_program(owner) or _is_generated(owner))


def _components(blocks: Sequence[Any], kind: type) -> list[Any]:
    """Each active one once, though references may list it again."""
    found = (b.component_data_objects(kind, active=True, descend_into=False) for b in blocks)
    return [*{id(component): component for own in found for component in own}.values()]


def _row(constraint: Any, columns: Columns) -> Row:
    try:
        low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
        lower, upper = _limits(low, high)
    except (ArithmeticError, TypeError, ValueError) as error:
        raise _no_number(constraint, str(error)) from error
    return Row(constraint, lower, columns.function(body, constraint), upper)


def _add_cancelled(host: Host) -> None:
    known = host.columns.numbers
    if any(id(v) not in known and not v.fixed for v in host.components(pyo.Var)):
        for owner in (host.objective, *(row.constraint for row in host.rows)):
            host.columns.include(0.0 if owner is None else owner.expr)


def _summands(expression: Any) -> Iterator[tuple[float, Any]]:
    """Each with its constant factor, from any nesting of sums, multiples and named expressions."""
    waiting = [(1.0, expression)]
    while waiting:
        weight, part = waiting.pop()
        if pyo.is_fixed(part) or not part.is_expression_type():
            yield weight, part
        elif isinstance(part, nodes.SumExpression) or part.is_named_expression_type():
            waiting += ((weight, inner) for inner in reversed(part.args))
        elif isinstance(part, nodes.NegationExpression):
            waiting.append((-weight, part.args[0]))
        elif isinstance(part, nodes.DivisionExpression) and pyo.is_fixed(part.args[1]):
            waiting.append((weight / _finite([pyo.value(part.args[1])])[0], part.args[0]))
        elif isinstance(part, nodes.ProductExpression) and any(map(pyo.is_fixed, part.args)):
            factor, inner = part.args if pyo.is_fixed(part.args[0]) else part.args[::-1]
            if scale := _finite([weight * pyo.value(factor)])[0]:
                waiting.append((scale, inner))
        else:
            yield weight, part


def _root(part: Any) -> Any:
    """The linear expression that this is written as the square of, if any."""
    if not isinstance(part, nodes.PowExpression):
        return None
    base, exponent = part.args
    if not pyo.is_fixed(exponent) or pyo.value(exponent) != 2:
        return None
    root = generate_standard_repn(base, quadratic=False)
    return root if root.nonlinear_expr is None and root.linear_vars else None


def _finite(numbers: Sequence[Any]) -> list[float]:
    found = [*map(float, numbers)]
    if not all(map(math.isfinite, found)):
        raise ValueError("a coefficient or a constant is infinite or undefined")
    return found


def _limits(low: Any, high: Any) -> tuple[float, float]:
    return (
        -math.inf if low is None else _finite([low])[0],
        math.inf if high is None else _finite([high])[0],
    )


def _no_number(owner: Any, because: str) -> ModelError:
    return ModelError(
        f"{owner.name} cannot be evaluated.",
        because=because.strip(),
        remedy="give each of its parameters and fixed variables a finite value",
    )
