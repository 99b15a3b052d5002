"""A program as Pyomo components: in a model of its own, or in a block of an existing one."""

import io
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import IO, Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import (
    EqualityExpression,
    InequalityExpression,
    LinearExpression,
    MonomialTermExpression,
)
from pyomo.repn.plugins.nl_writer import NLWriter
from scipy import sparse

from wdro_compile.conic.program import Label, Program, Span
from wdro_compile.export import lowering
from wdro_compile.export.magnitudes import warn_of_extremes
from wdro_compile.export.pyomo_components import Family, Layout, families
from wdro_compile.export.pyomo_cones import is_squared, membership

_ZERO = Span(Label("zero", block="auxiliary"))


@dataclass(frozen=True, eq=False)
class Filling:
    """What stands for a program in a block.

    Attributes:
        columns: The variable of each column, or the expression that replaced it.
        objective: The objective's expression, which is not a component yet.
        layout: Adds further components under names that are free.
    """

    columns: list[Any]
    objective: Any
    layout: Layout


@dataclass(frozen=True, eq=False)
class Multiple:
    """A replacement for a column: a Pyomo parameter or expression of them, times another column."""

    factor: Any
    column: int


def to_pyomo(program: Program, cones: str = "norm") -> Any:
    """A `ConcreteModel` with the user's decisions at the top and the rest on sub-blocks.

    A name that Pyomo reserves, or that is in use, gets a trailing underscore.
    """
    squared = is_squared(cones)
    warn_of_extremes(program)
    return build(program, squared=squared)[0]


def build(program: Program, *, squared: bool = False) -> tuple[Any, list[Any]]:
    """The model, and the variable of each column."""
    model = pyo.ConcreteModel("wdro")
    filling = fill(model, program, squared=squared)
    sense = pyo.maximize if program.maximize else pyo.minimize
    objective = Family("", "objective", scalar=True)
    filling.layout.add(objective, pyo.Objective, expr=filling.objective, sense=sense)
    return model, filling.columns


def write_nl(program: Program, stream: IO[str]) -> None:
    """Write the model in AMPL's format, with the names of its parts as comments."""
    NLWriter().write(
        build(program)[0],
        stream,
        rowstream=io.StringIO(),
        colstream=io.StringIO(),
        symbolic_solver_labels=True,
        linear_presolve=False,  # it would take decisions out of the file
    )


def fill(
    block: Any,
    program: Program,
    replacements: Mapping[int, Any] | None = None,
    *,
    squared: bool = False,
) -> Filling:
    """Add the program's variables and constraints to a constructed block.

    Args:
        replacements: Pyomo expressions, numbers or `Multiple`s to use in place of some columns.
            Those get no variable, and their bounds and integrality are left to the caller.
        squared: Square the norms in cones, for solvers that take no roots.
    """
    replacements, width = replacements or {}, len(program.cost)
    program, cones = lowering.split_cones(lowering.with_regular_bounds(program))
    program, matrix = _rows_and_objective(program)
    with PauseGC():
        variables = families(program.columns)
        for family in variables if replacements else ():
            family.positions = {
                key: column
                for key, column in family.positions.items()
                if column not in replacements
            }
        variables = [family for family in variables if family.positions]
        layout = Layout(block, (family.name for family in variables if not family.block))
        columns = [replacements.get(column) for column in range(len(program.cost))]
        _add_variables(layout, variables, program, columns)
        for column, given in replacements.items():
            if isinstance(given, Multiple):
                columns[column] = given.factor * columns[given.column]

        *bodies, objective = _sums(matrix, columns, replacements)
        limits = (0.0 - program.constant).tolist()
        relations = [
            EqualityExpression((body, limit))
            if equal
            else InequalityExpression((limit, body), False)
            for body, limit, equal in zip(bodies, limits, program.equality.tolist(), strict=True)
        ]
        rows = list(program.rows)
        for cone in cones:
            for span, inequalities in _cone_rows(cone, columns, squared):
                rows.append(span)
                relations += inequalities
        for family in families(rows):
            layout.add_constraints(family, [relations[row] for row in family.positions.values()])
    return Filling(columns[:width], objective + program.offset, layout)


def _cone_rows(
    cone: lowering.ConeColumns, columns: list[Any], squared: bool
) -> Iterator[tuple[Span, list[Any]]]:
    """Each inequality that a cone takes, for all its samples."""
    members = [
        membership(cone.cone, [columns[column] for column in entries], squared)
        for entries in cone.columns.tolist()
    ]
    for side in members[0]:
        label = replace(cone.span.label, index=(*cone.span.label.index, *side))
        yield Span(label, cone.span.samples), [member[side] for member in members]


def _rows_and_objective(program: Program) -> tuple[Program, sparse.csr_array]:
    """The matrix with the costs as a last row, and a column fixed at 0 in each empty row.

    Pyomo's interfaces variously skip, refuse or crash on a row with no variable.
    """
    matrix = sparse.vstack([program.matrix, sparse.csr_array(program.cost[None])], format="csr")
    matrix.eliminate_zeros()
    empty = np.diff(matrix.indptr) == 0
    if not empty.any():
        return program, matrix
    return (
        lowering.add_columns(program, [_ZERO], np.zeros(1), np.zeros(1)),
        sparse.hstack([matrix, sparse.csr_array(empty[:, None], dtype=float)], format="csr"),
    )


def _add_variables(
    layout: Layout, variables: list[Family], program: Program, columns: list[Any]
) -> None:
    """Create the variables, and put each in its place in `columns`."""
    for family in variables:
        component = layout.add(family, pyo.Var)
        for variable, column in zip(component.values(), family.positions.values(), strict=True):
            columns[column] = variable
    own = np.zeros(len(columns), bool)
    own[[column for family in variables for column in family.positions.values()]] = True
    for column in np.flatnonzero(own & program.integer).tolist():
        binary = program.lower[column] == 0 and program.upper[column] == 1
        columns[column].domain = pyo.Binary if binary else pyo.Integers
    for side, bounds in (("lower", program.lower), ("upper", program.upper)):
        bounded = np.flatnonzero(own & np.isfinite(bounds))
        for column, bound in zip(bounded.tolist(), bounds[bounded].tolist(), strict=True):
            setattr(columns[column], side, bound)


def _sums(matrix: sparse.csr_array, columns: list[Any], given: Iterable[int]) -> list[Any]:
    """An expression per row."""
    replaced = {at: columns[at] for at in given if not pyo.is_variable_type(columns[at])}
    if not replaced:
        return _linear_sums(matrix, columns)
    # A LinearExpression holds variables only, so replacements go through Pyomo's operators.
    own = [column for column in range(len(columns)) if column not in replaced]
    sums = _linear_sums(matrix[:, own], [columns[column] for column in own])
    expressions, rest = list(replaced.values()), matrix[:, list(replaced)].tocoo()
    for row, place, value in zip(*(a.tolist() for a in (*rest.coords, rest.data)), strict=True):
        sums[row] = sums[row] + value * expressions[place]
    return sums


def _linear_sums(matrix: sparse.csr_array, variables: list[Any]) -> list[Any]:
    """Built directly, because Pyomo's operators are several times slower."""
    terms = _terms(matrix, variables)
    return [LinearExpression(terms[start:end]) for start, end in pairwise(matrix.indptr.tolist())]


def _terms(matrix: sparse.csr_array, variables: list[Any]) -> list[Any]:
    """A product per entry. Those that repeat down a column, as over the samples, are one object."""
    numbers = np.arange(matrix.nnz)
    numbered = sparse.csr_array((numbers, matrix.indices, matrix.indptr), matrix.shape)
    order = numbered.tocsc().data
    values, columns = matrix.data[order], matrix.indices[order]
    is_new = np.ones(len(order), bool)
    is_new[1:] = (values[1:] != values[:-1]) | (columns[1:] != columns[:-1])
    distinct = [
        variables[column] if value == 1 else MonomialTermExpression((value, variables[column]))
        for value, column in zip(values[is_new].tolist(), columns[is_new].tolist(), strict=True)
    ]
    terms = np.empty(len(order), object)
    terms[order] = np.fromiter(distinct, object, len(distinct))[np.cumsum(is_new) - 1]
    return list(terms.tolist())
