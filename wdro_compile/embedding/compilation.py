"""Compile a statement into Pyomo components."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from wdro_compile.algebra.interval import Interval
from wdro_compile.algebra.polynomial import Variable
from wdro_compile.analysis.model_variants import written_out
from wdro_compile.conic.program import starts
from wdro_compile.embedding.budgets import holds_at_zero, with_open_radii
from wdro_compile.embedding.host_bounds import Premise, with_fewest_premises
from wdro_compile.embedding.parameters import has_variables
from wdro_compile.embedding.statement import Statement
from wdro_compile.errors import caution
from wdro_compile.export.magnitudes import warn_of_extremes
from wdro_compile.export.pyomo_components import Family
from wdro_compile.export.pyomo_model import fill
from wdro_compile.reformulate.formulation import formulate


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


def compiled(
    statement: Statement, expressions: Mapping[str, Any], radii: Sequence[Any]
) -> tuple[Any, Any, Compilation]:
    """A block with the program for these radius parameters, its value, and what it rests on."""
    now = [float(radius.value) for radius in radii]
    model, premises = with_fewest_premises(statement, now, expressions)
    model = written_out(model)
    for caveat in model.caveats:
        caution(f"the block is only a safe bound: {caveat}")
    formulation = formulate(model)
    by_ball = dict(zip(statement.balls, radii, strict=True))
    program, replacements = with_open_radii(formulation, by_ball)
    warn_of_extremes(program)

    links = Family("auxiliary", "link", scalar=False)
    column_starts = starts(program.columns).tolist()
    for decision in model.decisions:
        name = statement.names[decision.symbol]
        column = column_starts[formulation.columns[decision]]
        if _needs_own_variable(decision, expressions[name]):
            links.positions[name] = column
        else:
            replacements[column] = expressions[name]
    block = pyo.Block(concrete=True, doc="the finite program that bounds the worst case")
    filling = fill(block, program, replacements)
    if links.positions:
        # GDP's hull fails on a row whose right-hand side is a mutable parameter.
        ties = [filling.columns[at] - expressions[str(k)] == 0 for k, at in links.positions.items()]
        filling.layout.add_constraints(links, ties)

    compilation = Compilation(
        tuple(not r or holds_at_zero(model, b) for b, r in zip(statement.balls, now, strict=True)),
        tuple(map(bool, now)),
        tuple(premises),
        -1 if model.maximize else 1,
        tuple(model.caveats),
    )
    return block, filling.objective if program.cost.any() else program.offset, compilation


def _needs_own_variable(decision: Variable, expression: Any) -> bool:
    """A variable of the block's own holds a symbol's domain, whatever the host's becomes.

    It also stands in for a parameter, as solvers mishandle rows that have no variable.
    """
    return (
        bool(decision.symbol.is_integer)
        or decision.domain != Interval(-math.inf, math.inf)
        or not has_variables(expression)
    )
