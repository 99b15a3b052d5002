"""A whole problem, analysed: every rule is checked, and no sympy tree needs walking again."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import sympy as sp

from wdro_compile.algebra.atom import CONCAVE, CONVEX
from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.curvature import AFFINE, SHAPES, flaw
from wdro_compile.algebra.polynomial import DECISION, Polynomial, Variable, terms_in
from wdro_compile.algebra.region import Region
from wdro_compile.analysis.arrays.forms import ParameterValues
from wdro_compile.analysis.arrays.indexing import Indexing, naming_entries
from wdro_compile.analysis.arrays.rewriting import Epigraph
from wdro_compile.analysis.chance import Chance, allowed_probability, chance
from wdro_compile.analysis.discrete_values import discrete_of
from wdro_compile.analysis.reader import Reader, depth_guarded, read_conditions
from wdro_compile.analysis.reduction import Reduction, check_defined, reduced
from wdro_compile.analysis.refusals import refusal
from wdro_compile.analysis.routes import without_open_pieces
from wdro_compile.analysis.statement import Place, Statement, append_entries
from wdro_compile.analysis.support_reading import support_of
from wdro_compile.analysis.symbols import SymbolTable, outside_its_ball
from wdro_compile.collector import collector_paused
from wdro_compile.data.samples import Samples
from wdro_compile.errors import ModelError
from wdro_compile.language.array.array import Array
from wdro_compile.language.array.blocks import Scalar
from wdro_compile.language.terms import Ambiguity, Term
from wdro_compile.pieces.convex import open_pieces
from wdro_compile.pieces.piece import Summand
from wdro_compile.tolerances import ROUNDING
from wdro_compile.transport.space import Space

_LONGEST_EXCESS = 60
_INEQUALITY = (
    "an equation must be affine; write the inequality that bounds a convex side from above or a "
    "concave one from below, which is the same model if the objective presses it tight"
)


@dataclass(frozen=True, eq=False)
class Declaration:
    """A problem as it was written.

    Attributes:
        fixed: Symbols to read as numbers.
        samples: Samples that replace a ball's own.
        radii: Radii that replace a ball's own.
        rounding: A sum this small beside its terms is zero.
        parameters: Values that replace a parameter's own.
        indexing: What the expressions stand for, where they are generic entries of arrays.
        statement: What the user stated, where this is a whole problem.
        places: For each of its constraints, where the entries are among `constraints`.
    """

    objective: sp.Expr
    maximize: bool = False
    constraints: Sequence[Any] = ()
    fixed: Mapping[sp.Symbol, float] = field(default_factory=dict)
    samples: Mapping[Ambiguity, Samples] = field(default_factory=dict)
    radii: Mapping[Ambiguity, float] = field(default_factory=dict)
    rounding: float = ROUNDING
    parameters: ParameterValues = field(default_factory=dict)
    indexing: Indexing | None = None
    statement: Statement | None = None
    places: Sequence[Sequence[Place]] = ()

    def expanded(self) -> Declaration:
        """The statement with every entry of its arrays as an expression of its own."""
        assert self.statement is not None
        objective, constraints = self.statement.objective, list[Any]()
        places = [append_entries(stated, constraints) for stated in self.statement.constraints]
        return replace(
            self,
            objective=objective.entries()[0] if isinstance(objective, Array) else objective,
            constraints=tuple(constraints),
            indexing=None,
            places=places,
        )


@dataclass(frozen=True, eq=False)
class Model:
    """A convex problem, but for its integer decisions and chance constraints.

    Attributes:
        region: What the affine constraints prove about the decisions.
        chances: The chance constraints, by their position in `constraints`.
    """

    declaration: Declaration
    objective: Polynomial
    constraints: tuple[Condition, ...]
    decisions: tuple[Variable, ...]
    region: Region
    reductions: Mapping[Term, Reduction]
    chances: Mapping[int, Chance]

    @property
    def maximize(self) -> bool:
        return self.declaration.maximize

    @property
    def indexing(self) -> Indexing | None:
        return self.declaration.indexing

    @property
    def own_decisions(self) -> list[sp.Symbol]:
        """The user's decisions, but for the entries that `indexing.arrays` lists."""
        symbols = (decision.symbol for decision in self.decisions)
        if (indexing := self.indexing) is None:
            return list(symbols)
        return [
            symbol
            for symbol in symbols
            if symbol not in indexing.forms
            and not isinstance(block := getattr(symbol, "block", None), Epigraph)
            and not (block and indexing.holds(symbol))
        ]

    @property
    def decision_count(self) -> int:
        arrays = self.indexing.arrays.values() if self.indexing else ()
        return len(self.own_decisions) + sum(map(len, arrays))

    @property
    def term_count(self) -> int:
        families = self.indexing.terms if self.indexing else {}
        return sum(families[t].family.size if t in families else 1 for t in self.terms)

    @property
    def parts(self) -> list[Reduction | Chance]:
        """Everything that ranges over the samples of a ball."""
        return [*self.reductions.values(), *self.chances.values()]

    @property
    def terms(self) -> list[Term]:
        return [*dict.fromkeys(part.term for part in self.parts)]

    @property
    def summands(self) -> list[Summand]:
        return [summand for reduction in self.reductions.values() for summand in reduction.summands]

    @property
    def caveats(self) -> list[str]:
        """Why the program is only a safe approximation. It is exact where there are none."""
        found = [caveat for part in self.parts for caveat in part.caveats]
        return [*map(self.indexing.spelled_out, found)] if self.indexing else found

    @property
    def has_open_pieces(self) -> bool:
        """Whether some convex piece is yet to be closed, listed or generated."""
        return any(map(open_pieces, self.summands))


def analyse(declaration: Declaration) -> Model:
    """Read and check a problem."""
    with depth_guarded(), collector_paused(), naming_entries(declaration.indexing):
        return _analysed(declaration)


def with_ball(
    model: Model, ball: Ambiguity, radius: float, samples: Samples | None = None
) -> Model:
    """The model with another radius, and perhaps other samples, for one ball.

    The analysis is kept unless the radius becomes zero or stops being so, or a chance constraint
    depends on the change, or there are new samples of fixed or discrete coordinates.
    """
    old = model.declaration
    given = {} if samples is None else {ball: samples}
    declaration = replace(old, radii={**old.radii, ball: radius}, samples={**old.samples, **given})
    was_positive = bool(old.radii.get(ball, ball.radius))
    has_chance = any(c.term.ambiguity == ball for c in model.chances.values())
    if was_positive != bool(radius) or has_chance or (given and ball.restrictions):
        if declaration.indexing is None or declaration.statement is None:
            return analyse(declaration)
        with suppress(ModelError):
            return analyse(declaration)
        # Generic entries may do for the samples alone, and hide what the worst case needs.
        return analyse(declaration.expanded())
    reductions = dict(model.reductions)
    for term, reduction in reductions.items():
        if term.ambiguity == ball:
            support = reduction.space.support
            own = reduction.samples if samples is None else support.admitted(samples)
            reductions[term] = replace(reduction, radius=radius, samples=own)
            if samples is not None:
                with naming_entries(model.indexing):
                    check_defined(reductions[term])
    return replace(model, declaration=declaration, reductions=reductions)


def _analysed(declared: Declaration) -> Model:
    table, rounding = SymbolTable(declared.fixed, declared.parameters), declared.rounding
    reader, constraints = read_conditions(declared.constraints, table.decision, rounding)
    region, objective = reader.region, reader.finite(declared.objective)
    balls = dict.fromkeys(term.ambiguity for term in reader.terms)
    if indexing := declared.indexing:
        for block in indexing.decisions:
            if isinstance(block, Scalar):
                table.decision(block.expression)
        for block in indexing.arrays:
            table.admit(block.entry(0))
    uncertain = [symbol for ball in balls for symbol in ball.symbols]
    if strays := [s for s in uncertain if table.is_decision(s) or (indexing and indexing.holds(s))]:
        raise _stray(strays[0], constraints, declared.maximize)
    variables = {ball: table.uncertain(ball.symbols) for ball in balls}
    _check_objective(objective, declared.maximize, region)
    for constraint in constraints:
        _check_constraint(constraint, region)
    spaces, samples = {}, {}
    for ball in balls:
        support = support_of(ball)
        admitted = support.admitted(declared.samples.get(ball, ball.samples))
        discrete, samples[ball] = discrete_of(ball, support, admitted)
        spaces[ball] = Space(support, ball.norm, ball.order, region, discrete)

    def setting(term: Term) -> tuple[Reader, Space, Samples, float]:
        ball = term.ambiguity
        own = {variable.symbol: Polynomial.of(variable) for variable in variables[ball]}
        symbol = partial(_own_or_decision, own, table)
        inside = Reader(symbol, spaces[ball].region, rounding, reader.local)
        return inside, spaces[ball], samples[ball], declared.radii.get(ball, ball.radius)

    chances = {}
    for position, constraint in enumerate(constraints):
        bounded = allowed_probability(constraint)
        if bounded is not None and not all(map(table.is_number, bounded[0].free_symbols)):
            curved = (c for c in constraints if not (c.slack.is_affine() or terms_in(c.slack)))
            term, alpha = bounded
            chances[position] = chance(region.restricted(curved), term, alpha, *setting(term))
    convex = [objective, *(c.slack for at, c in enumerate(constraints) if at not in chances)]
    reductions = {term: reduced(term, *setting(term)) for term in terms_in(*convex)}
    for term in reductions.keys() & indexing.terms.keys() if indexing else ():
        own = reductions[term]
        closed = (without_open_pieces(summand, own.space) for summand in own.summands)
        reductions[term] = replace(own, summands=tuple(closed))
    for symbol in filter(indexing.holds, reader.local) if indexing else ():
        table.decision(symbol)
    table.refuse_outside_second_stage(reader.local)
    if len(table.fixed) > len(declared.fixed):  # by the parameters that were read as numbers
        declared = replace(declared, fixed=table.fixed)
    return Model(
        declared, objective, tuple(constraints), table.decisions(), region, reductions, chances
    )


def _own_or_decision(
    own: Mapping[sp.Symbol, Polynomial], table: SymbolTable, symbol: sp.Symbol
) -> Polynomial:
    return own.get(symbol) or table.decision(symbol)


def _stray(symbol: sp.Symbol, constraints: Sequence[Condition], maximize: bool) -> ModelError:
    """The error for an uncertain symbol in a constraint, or else in the objective."""
    holding = (c for c in constraints if any(v.symbol == symbol for v in c.slack.variables()))
    if (constraint := next(holding, None)) is None:
        method = "min_expectation" if maximize else "max_expectation"
        return outside_its_ball(symbol, f"move the part that holds it inside ball.{method}(...)")
    if constraint.is_equality:
        remedy = (
            "decisions that are taken once it is known belong, with this equation, inside "
            "wd.recourse(...) in a loss"
        )
    else:
        remedy = (
            f"with excess = {_excess(constraint.source)}, require ball.always(excess <= 0) for "
            "every outcome, which a support must then limit; or ball.max_cvar(excess, 0.05) <= 0 "
            "for at least 95% of them"
        )
        if terms_in(constraint.slack):
            remedy = (
                f"bound each term in it by a new decision, which takes its place; then, {remedy}"
            )
    return outside_its_ball(f"{symbol}, in {constraint.source}", remedy)


def _excess(relation: Any) -> str:
    written = str(relation.lts - relation.gts)
    return (
        written
        if len(written) <= _LONGEST_EXCESS and not relation.has(Term)
        else "the smaller side minus the larger"
    )


def _check_objective(objective: Polynomial, maximize: bool, region: Region) -> None:
    shape = CONCAVE if maximize else CONVEX
    if found := flaw(objective, shape, DECISION, region):
        raise refusal(
            f"the objective is not {SHAPES[shape]} in the decisions.",
            found,
            "minimise convex functions and maximise concave ones; check the sign of this part",
        )


def _check_constraint(constraint: Condition, region: Region) -> None:
    if constraint.is_strict:
        raise ModelError(
            "a constraint is a strict inequality.",
            where=constraint.source,
            because="an optimum may lie on its boundary, where it does not hold",
            remedy="write <= or >=, with a margin if you need one; for an integer, n > 1 is n >= 2",
        )
    shape = AFFINE if constraint.is_equality else CONCAVE
    if found := flaw(constraint.slack, shape, DECISION, region):
        if constraint.is_equality and found.is_reversed:
            found = replace(found, remedy=_INEQUALITY)
        raise refusal(
            lambda: f"a constraint is not convex: {constraint.source}",
            found,
            "check its direction: bound convex functions from above and concave ones from below. "
            "If it is meant, split it into convex cases, and choose one with integer decisions",
        )
