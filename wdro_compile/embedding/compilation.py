"""Analyse what a block models now, and turn it into Pyomo components when they are needed."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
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
from wdro_compile.embedding.host_bounds import Premise, analysed, with_fewest_premises
from wdro_compile.embedding.parameters import has_variables
from wdro_compile.embedding.statement import Statement
from wdro_compile.errors import WdroError, caution
from wdro_compile.export.magnitudes import warn_of_extremes
from wdro_compile.export.pyomo_components import Family
from wdro_compile.export.pyomo_model import fill
from wdro_compile.language.terms import Ambiguity
from wdro_compile.reformulate.formulation import formulate
from wdro_compile.reformulate.structure import Formulation

Target = tuple[str, Any]  # the name of a bound symbol, and its Pyomo expression or number


VALUE, _TIE = "worst_case_value", "worst_case_definition"
_UNNEEDED = (
    'A WorstCaseBlock writes this program out for Pyomo, but pyo.SolverFactory("wdro_compile") '
    "solves the model without it."
)


class Analysis:
    """The model behind a program. Clones share it, and a pickle holds only the way to make it.

    Attributes:
        symbols: The decisions that have a target in the host.
        relations: The model's constraints, where it is that of a whole array.
    """

    def __init__(
        self,
        model: Model,
        make: Callable[[], Model],
        symbols: Sequence[sp.Symbol],
        balls: Sequence[Ambiguity],
        relations: Sequence[Any] = (),
    ) -> None:
        self._model: Model | None = model
        self._written: Model | None = None
        self._make, self.symbols, self.balls, self.relations = make, symbols, balls, relations

    @property
    def model(self) -> Model:
        self._model = self._model or self._make()
        return self._model

    @property
    def written(self) -> Model:
        self._written = self._written or written_out(self.model)
        return self._written

    def __deepcopy__(self, _memo: object) -> Analysis:
        return self

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_model": None, "_written": None}


@dataclass(frozen=True)
class Compilation:
    """What the program of one entry rests on, and what it guarantees.

    Attributes:
        radii: For each ball, whether the program is right at radius zero, and at every other.
        side: 1 if the block's value bounds the truth from above, and −1 if from below.
        caveats: Why the value cannot be pushed all the way to the truth, by any solver.
    """

    analysis: Analysis
    radii: tuple[tuple[bool, bool], ...]
    premises: tuple[Premise, ...]
    side: int
    caveats: tuple[str, ...]

    def serves(self, radii: Sequence[float]) -> bool:
        return all(own[radius > 0] for own, radius in zip(self.radii, radii, strict=True))


@dataclass(frozen=True, eq=False)
class Recipe:
    """All that a program's components are made from.

    Attributes:
        targets: One for each of the analysis's symbols.
        radii: A parameter for each of its balls.
        value: The variable that the model's objective defines, if any.
    """

    analysis: Analysis
    targets: Sequence[Target]
    radii: Sequence[Any]
    squared: bool
    value: Any = None

    def built(self) -> Any:
        analysis = self.analysis
        try:
            model = analysis.written
            for caveat in (own for own in model.caveats if own not in analysis.model.caveats):
                caution(f"the block is only a safe bound: {caveat}")
            targets = dict(zip(analysis.symbols, self.targets, strict=True))
            radii = dict(zip(analysis.balls, self.radii, strict=True))
            return _built(model, targets, radii, self.squared, self.value)
        except WdroError as error:
            error.add_note(_UNNEEDED)
            raise


def compiled(
    statement: Statement, expressions: Mapping[str, Any], radii: Mapping[Ambiguity, float]
) -> Compilation:
    own = [radii[ball] for ball in statement.balls]
    model, premises = with_fewest_premises(statement, own, expressions)
    for caveat in model.caveats:
        caution(f"the block is only a safe bound: {caveat}")
    make = partial(analysed, statement, own, premises)
    analysis = Analysis(model, make, [*statement.names], statement.balls)
    serves, side = served(model, statement.balls, radii), -1 if model.maximize else 1
    return Compilation(analysis, serves, tuple(premises), side, tuple(model.caveats))


def served(
    model: Model, balls: Sequence[Ambiguity], radii: Mapping[Ambiguity, float]
) -> tuple[tuple[bool, bool], ...]:
    """For each ball, whether the program for these radii is right at zero, and above it."""
    # The corners of a convex loss at order ∞ hold the radius as a number.
    return tuple(
        (
            not radii[ball] or (not model.has_open_pieces and holds_at_zero(model, ball)),
            bool(radii[ball]) and not (model.has_open_pieces and math.isinf(ball.order)),
        )
        for ball in balls
    )


def _built(
    model: Model,
    targets: Mapping[sp.Symbol, Target],
    radii: Mapping[Ambiguity, Any],
    squared: bool,
    value: Any,
) -> Any:
    """The program, with each decision's target in its place or tied to it."""
    formulation = formulate(model)
    program, replacements = with_open_radii(formulation, radii)
    warn_of_extremes(program)

    links, tied = Family("auxiliary", "link", scalar=False), []
    for symbol, column in _decision_columns(formulation, program):
        if symbol not in targets:
            continue
        if _needs_own_variable(Variable(symbol, DECISION), targets[symbol][1]):
            links.positions[targets[symbol][0]] = column
            tied.append((column, targets[symbol][1]))
        else:
            replacements[column] = targets[symbol][1]
    block = pyo.Block(concrete=True)
    vars(block).update(dict.fromkeys((VALUE, _TIE)))  # so that no decision takes these names
    filling = fill(block, program, replacements, squared=squared)
    del vars(block)[VALUE], vars(block)[_TIE]
    if tied:
        # GDP's hull fails on a row whose right-hand side is a mutable parameter.
        filling.layout.add_constraints(links, [filling.columns[at] - to == 0 for at, to in tied])
    if value is not None:
        block.add_component(_TIE, pyo.Constraint(expr=value - filling.objective == 0))
    return block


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
