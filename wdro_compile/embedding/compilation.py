"""Compile a statement into Pyomo components."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
import sympy as sp

from wdro_compile.algebra.interval import Interval
from wdro_compile.algebra.polynomial import DECISION, Variable
from wdro_compile.analysis.arrays.forms import symbol_of
from wdro_compile.analysis.closing import written_out
from wdro_compile.analysis.model import Model
from wdro_compile.conic.program import Program, starts
from wdro_compile.embedding.budgets import holds_at_zero, with_open_radii
from wdro_compile.embedding.host_bounds import Premise, with_fewest_premises
from wdro_compile.embedding.parameters import has_variables
from wdro_compile.embedding.statement import Statement
from wdro_compile.errors import caution
from wdro_compile.export.magnitudes import warn_of_extremes
from wdro_compile.export.pyomo_components import Family
from wdro_compile.export.pyomo_model import fill
from wdro_compile.language.terms import Ambiguity
from wdro_compile.reformulate.formulation import formulate
from wdro_compile.reformulate.structure import Formulation

Target = tuple[str, Any]  # the name of a bound symbol, and its Pyomo expression or number


@dataclass(frozen=True)
class Compilation:
    """What a block's program rests on, and what it guarantees.

    Attributes:
        at_zero: For each ball, whether the program is right for a radius of zero.
        above_zero: The same for every positive radius.
        side: 1 if the block's value bounds the truth from above, and −1 if from below.
        caveats: Why the value cannot be pushed all the way to the truth.
    """

    at_zero: tuple[bool, ...]
    above_zero: tuple[bool, ...]
    premises: tuple[Premise, ...]
    side: int
    caveats: tuple[str, ...]

    def serves(self, radii: Sequence[float]) -> bool:
        return all(self.above_zero[at] if r else self.at_zero[at] for at, r in enumerate(radii))


@dataclass(frozen=True)
class Built:
    """A model's program as a Pyomo block.

    Attributes:
        variables: Those of the decisions that have no target in the host.
        zero_and_above: For each ball, whether the program is right at radius zero, and above it.
    """

    block: Any
    objective: Any
    variables: Mapping[sp.Symbol, Any]
    zero_and_above: Mapping[Ambiguity, tuple[bool, bool]]
    caveats: tuple[str, ...]

    def compilation(
        self, balls: Sequence[Ambiguity], premises: Sequence[Premise], side: int
    ) -> Compilation:
        at_zero, above = (tuple(self.zero_and_above[b][at] for b in balls) for at in (0, 1))
        return Compilation(at_zero, above, tuple(premises), side, self.caveats)


def compiled(
    statement: Statement, expressions: Mapping[str, Any], radii: Sequence[Any], squared: bool
) -> tuple[Any, Any, Compilation]:
    """A block with the program for these radius parameters, its value, and what it rests on."""
    model, premises = with_fewest_premises(statement, [float(r.value) for r in radii], expressions)
    targets = {symbol: (name, expressions[name]) for symbol, name in statement.names.items()}
    found = built(model, targets, dict(zip(statement.balls, radii, strict=True)), squared)
    side = -1 if model.maximize else 1
    return found.block, found.objective, found.compilation(statement.balls, premises, side)


def built(
    model: Model, targets: Mapping[sp.Symbol, Target], radii: Mapping[Ambiguity, Any], squared: bool
) -> Built:
    """The program, with each decision's target in its place or tied to it."""
    # The corners of a convex loss at order ∞ hold the radius as a number.
    rigid = {b for b in radii if model.has_open_pieces and math.isinf(b.order)}
    model = written_out(model)
    for caveat in model.caveats:
        caution(f"the block is only a safe bound: {caveat}")
    formulation = formulate(model)
    program, replacements = with_open_radii(formulation, radii)
    warn_of_extremes(program)

    links, tied, own = Family("auxiliary", "link", scalar=False), [], {}
    for symbol, column in _decision_columns(formulation, program):
        if symbol not in targets:
            own[symbol] = column
        elif _needs_own_variable(Variable(symbol, DECISION), targets[symbol][1]):
            links.positions[targets[symbol][0]] = column
            tied.append((column, targets[symbol][1]))
        else:
            replacements[column] = targets[symbol][1]
    block = pyo.Block(concrete=True, doc="the finite program that bounds the worst case")
    filling = fill(block, program, replacements, squared=squared)
    if tied:
        # GDP's hull fails on a row whose right-hand side is a mutable parameter.
        filling.layout.add_constraints(links, [filling.columns[at] - to == 0 for at, to in tied])
    return Built(
        block,
        filling.objective if program.cost.any() else program.offset,
        {symbol: filling.columns[column] for symbol, column in own.items()},
        {
            b: (not r.value or holds_at_zero(model, b), bool(r.value) and b not in rigid)
            for b, r in radii.items()
        },
        tuple(model.caveats),
    )


def _decision_columns(formulation: Formulation, program: Program) -> Iterator[tuple[Any, int]]:
    """The program has no span for a virtual column of the template."""
    real = (at for at, column in enumerate(formulation.template.columns) if not column.is_virtual)
    firsts = dict(zip(real, starts(program.columns).tolist(), strict=False))
    forms = formulation.model.indexing.forms if formulation.model.indexing else {}
    for decision in formulation.model.decisions:
        if decision.symbol not in forms:
            yield decision.symbol, firsts[formulation.columns[decision]]
    for block, (column, positions) in formulation.blocks.items():
        for at, position in enumerate(positions.tolist(), firsts[column]):
            yield symbol_of(block, position), at


def _needs_own_variable(decision: Variable, expression: Any) -> bool:
    """A variable of the block's own holds a symbol's domain, whatever the host's becomes.

    It also stands in for a parameter, as solvers mishandle rows that have no variable.
    """
    return (
        bool(decision.symbol.is_integer)
        or decision.domain != Interval(-math.inf, math.inf)
        or not has_variables(expression)
    )
