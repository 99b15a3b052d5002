"""A model at chosen decisions: the values of its symbols and terms, and its worst cases."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.interior import inner_point
from wdro_compile.algebra.polynomial import terms_in
from wdro_compile.analysis.model import Declaration, Model, analyse
from wdro_compile.analysis.reader import depth_guarded
from wdro_compile.arrays import Floats
from wdro_compile.audit.answer import audit
from wdro_compile.backends.solution import Settings
from wdro_compile.errors import ModelError, SolveError
from wdro_compile.language.array.array import Array, Relation
from wdro_compile.language.array.blocks import ArrayEntry, Block, Parameter, Symbols, is_parameter
from wdro_compile.language.array.coefficients import Coefficients
from wdro_compile.language.assignment import assignment
from wdro_compile.language.entry import Entry
from wdro_compile.language.recourse import Recourse
from wdro_compile.language.terms import Ambiguity, MaxRisk, Term, WorstOutcome
from wdro_compile.reformulate.array_columns import at_rest
from wdro_compile.results.distribution import Distribution, worst_distribution
from wdro_compile.results.stated_terms import stated_terms
from wdro_compile.solve import methods
from wdro_compile.solve.outcome import Outcome

# Tried in turn, as the coarse ones would blur numbers that are far from the origin.
_SOLVER_ROUNDINGS = 1e-13, 1e-11, 1e-9, 1e-7
_A_CVAR = "pass a CVaR with alpha below 1, such as ball.max_cvar(loss, 0.05)"


class Point:
    def __init__(
        self,
        model: Model,
        decisions: Mapping[sp.Symbol, float],
        arrays: Mapping[Block, Floats] | None = None,
        is_bound: bool = False,
        is_tight: bool = False,
    ) -> None:
        # Where the value is only a bound, so may its terms be.
        self._is_bound = is_bound or bool(model.caveats and not is_tight)
        self.model, self.decisions, self._arrays = model, decisions, arrays or {}
        self.known = {**model.declaration.fixed, **self.decisions}
        self._term_values: dict[Term, float] = {}
        self._distributions: dict[Term, Distribution] = {}

    @staticmethod
    def of(model: Model, outcome: Outcome) -> "Point":
        decisions = {d.symbol: x for d, x in outcome.decisions.items()}
        return Point(model, decisions, outcome.arrays, bool(outcome.caveat), outcome.is_tight)

    def block_values(self, block: Symbols) -> Floats:
        if isinstance(block, Parameter):
            values = self.model.declaration.parameters.get(block, block.value).copy()
            for entry in self._fixed_parameters.get(block, ()):
                values[entry.position] = self.known[entry]
            return values
        if block in self._arrays:
            return self._arrays[block]
        return np.array([self._symbol_value(block.entry(at)) for at in range(block.size)])

    def number(
        self, expression: sp.Expr, term_value: Callable[[Term], float] | None = None
    ) -> float:
        """The value of any expression in decisions and terms."""
        if isinstance(expression, sp.Symbol):
            return self._symbol_value(expression)
        with depth_guarded():
            values = {symbol: self._symbol_value(symbol) for symbol in expression.free_symbols}
            value_of = term_value or self.term_value
            values |= {term: value_of(term) for term in expression.atoms(Term)}
            replaced = expression.xreplace({node: sp.Float(v) for node, v in values.items()})
        if replaced.has(Recourse):
            return analyse(Declaration(replaced)).objective.constant
        try:
            return float(replaced)
        except TypeError:
            raise outside_domain("an expression has no real value", expression) from None

    def term_value(self, term: Term) -> float:
        """Solved anew, as the program's own variables overstate a term in a slack constraint."""
        if term not in self._term_values:
            alone = self.alone(term)
            outcome = methods.solve(alone, Settings())
            self._refuse_bound(term, [] if outcome.is_tight else alone.caveats)
            self._refuse_bound(term, [outcome.caveat] if outcome.caveat else [])
            if outcome.objective is None:
                raise outside_domain("a term has no finite value", term)
            audit(alone, outcome)
            self._term_values[term] = term.sense * outcome.objective + 0.0
        return self._term_values[term]

    def value_at_risk(self, term: Any) -> float:
        """The threshold at which the worst-case CVaR is least."""
        term = self._sole_term("value_at_risk", MaxRisk) if term is None else one_term(term)
        alone = self.alone(term)
        if (threshold := alone.reductions[term].threshold) is None:
            raise ModelError("this term has no value at risk.", where=term, remedy=_A_CVAR)
        solved = methods.solved(methods.with_last_cover(alone), Settings())
        if solved.solution.values is None:
            raise outside_domain("a term has no finite value", term)
        return float(term.sense * solved.column(solved.formulation.columns[threshold])[0]) + 0.0

    def worst_case(self, term: Any) -> Distribution:
        term = self._sole_term("worst_case", Term) if term is None else one_term(term)
        if isinstance(term, WorstOutcome):
            raise ModelError(
                "a constraint that always holds has no worst-case distribution.",
                where=term,
                because="it limits single outcomes, whatever their probability",
                remedy="pass a term such as ball.max_expectation(loss)",
            )
        if term not in self._distributions:
            self._distributions[term] = worst_distribution(self.alone(term))
        return self._distributions[term]

    def alone(self, term: Term) -> Model:
        """The model that minimises the supremum behind a term, with the decisions fixed."""
        fixed = self.known | {symbol: self._symbol_value(symbol) for symbol in term.free_symbols}
        declaration = replace(
            self.model.declaration,
            objective=term.sense * term,
            maximize=False,
            constraints=(),
            fixed=fixed,
            indexing=None,
            statement=None,
            places=(),
        )
        try:
            return analyse(declaration)
        except ModelError:
            if term not in self.model.terms and not self.model.indexing:
                raise
            # A factor that a constraint keeps nonnegative may miss zero by the solver's tolerance.
            for rounding in _SOLVER_ROUNDINGS[:-1]:
                with suppress(ModelError):
                    return analyse(replace(declaration, rounding=rounding))
            return analyse(replace(declaration, rounding=_SOLVER_ROUNDINGS[-1]))

    def by_symbols(self, recourse: Recourse, outcome: Any) -> Mapping[Any, Any]:
        """An outcome, or a table of them, as a dictionary."""
        if not isinstance(recourse, Recourse):
            raise ModelError(
                "this is not a second stage.",
                where=recourse,
                remedy="pass what wd.recourse(...) returned",
            )
        if isinstance(outcome, Mapping):
            return outcome
        balls = self.balls_of(recourse) or [term.ambiguity for term in self.model.terms]
        return {_as_declared(balls[0].symbols): outcome} if balls else {}

    def known_to(
        self, recourse: Recourse, given: Mapping[sp.Symbol, float], others: Iterable[sp.Symbol] = ()
    ) -> dict[sp.Symbol, float]:
        """A number for each symbol that a second stage depends on, but for the `others`."""
        fixed, needed = {**self.known, **given}, recourse.free_symbols.difference(others)
        fixed |= {s: self._symbol_value(s) for s in needed - fixed.keys() if self._has_array(s)}
        if missing := sorted(needed - fixed.keys(), key=str):
            raise ModelError(
                "the outcome leaves out symbols of the second stage.",
                where=", ".join(map(str, missing)),
                remedy="give each uncertain symbol a value",
            )
        return fixed

    def second_stage(self, recourse: Recourse, outcome: Mapping[Any, Any]) -> Model:
        """The linear program of a second stage at one outcome."""
        fixed = self.known_to(recourse, assignment(outcome))
        declaration = Declaration(
            recourse.cost,
            constraints=recourse.constraints,
            fixed=fixed,
            parameters=self.model.declaration.parameters,
        )
        for rounding in (declaration.rounding, *_SOLVER_ROUNDINGS[:-1]):
            model = analyse(replace(declaration, rounding=rounding))
            settled = (c.is_trivial for c in model.constraints if c.slack.is_constant)
            if all(settled) and inner_point(model.region, ()) is not None:
                break
        return model

    def balls_of(self, recourse: Recourse) -> list[Ambiguity]:
        """Those whose outcomes a second stage depends on."""
        symbols, balls = recourse.free_symbols, {term.ambiguity: None for term in self.model.terms}
        return [ball for ball in balls if not symbols.isdisjoint(ball.symbols)]

    def _refuse_bound(self, term: Term, caveats: Sequence[str]) -> None:
        if caveats and not self._is_bound:
            raise SolveError(
                "only a bound on this term is known.",
                where=term,
                because=caveats[0],
                remedy="call wd.evaluate(term, at=result.decisions), which labels the bound",
            )

    def _symbol_value(self, symbol: sp.Symbol) -> float:
        if symbol in self.known:
            return self.known[symbol]
        terms = self.model.terms
        if is_parameter(symbol):
            block = symbol.block
            return float(self.model.declaration.parameters.get(block, block.value)[symbol.position])
        if self._has_array(symbol):
            return float(self.block_values(symbol.block)[symbol.position])
        if symbol in self._uncertain:
            because, remedy = "it is uncertain", "see result.worst_case()"
        elif any(symbol in stage.over for term in terms for stage in term.atoms(Recourse)):
            because = "it depends on the outcome"
            remedy = "call result.second_stage(recourse, outcome)"
        elif self._is_unused_entry(symbol):
            return at_rest(symbol)
        else:
            because = "the problem has no such decision"
            remedy = "use the symbol that it was declared with"
        raise ModelError(
            "a symbol has no value in this result.", where=symbol, because=because, remedy=remedy
        )

    @cached_property
    def _uncertain(self) -> set[sp.Symbol]:
        return {s for ball in {term.ambiguity for term in self.model.terms} for s in ball.symbols}

    @cached_property
    def _fixed_parameters(self) -> dict[Block, list[ArrayEntry]]:
        """The entries that `evaluate` may have given other values."""
        found = defaultdict(list)
        for entry in filter(is_parameter, self.known):
            found[entry.block].append(entry)
        return found

    def _has_array(self, symbol: sp.Symbol) -> bool:
        is_decision = _block_of(symbol) in self._arrays and symbol not in self._uncertain
        return is_decision or is_parameter(symbol)

    def _is_unused_entry(self, symbol: sp.Symbol) -> bool:
        """Whether its vector is in the problem while its own coefficients were all zero."""
        if isinstance(symbol, ArrayEntry):
            statement = self.model.declaration.statement
            stated = statement.symbols if statement else map(_block_of, self.decisions)
            return symbol.block in stated
        if not isinstance(symbol, Entry):
            return False
        siblings = [s for s in self.decisions if isinstance(s, Entry) and s.family == symbol.family]
        return bool(siblings) and all(sibling.name != symbol.name for sibling in siblings)

    def _sole_term(self, method: str, kind: type[Term]) -> Term:
        """The only one of a kind in the problem, or else in its objective."""
        model = self.model
        if model.indexing and (statement := model.declaration.statement):
            stated = [c.slack if isinstance(c, Relation) else c for c in statement.constraints]
            objective = [statement.objective]
            scopes = stated_terms([*objective, *stated]), stated_terms(objective)
        else:
            scopes = iter(model.terms), iter(terms_in(model.objective))
        for terms in scopes:
            found: set[Term] = set()
            for term in terms:
                found |= {term} if isinstance(term, kind) else set()
                if len(found) > 1:
                    break
            if len(found) == 1:
                return found.pop()
        if model.term_count == 1 and kind is MaxRisk:
            raise ModelError("the problem's term has no value at risk.", remedy=_A_CVAR)
        raise ModelError(
            f"the problem has {model.term_count} terms, each with its own worst case.",
            remedy=f"pass the one that you mean: result.{method}(term)",
        )


def outside_domain(symptom: str, where: object) -> SolveError:
    remedy = "constrain the decisions to its domain, and solve again"
    return SolveError(f"{symptom} at the decisions.", where=where, remedy=remedy)


def _as_declared(symbols: tuple[sp.Symbol, ...]) -> Any:
    """The array that these are all the entries of, so that a value may have its shape."""
    block = _block_of(symbols[0])
    is_whole = block and symbols == tuple(map(block.entry, range(block.size)))
    return Array(Coefficients.of(block), block.axes) if is_whole else symbols


def one_term(value: Any) -> Term:
    is_array = isinstance(value, Array)
    term = value.entries()[0] if is_array and value.size == 1 else value
    if not isinstance(term, Term):
        made = "what ball.max_expectation(...) or another method of the ball returned"
        raise ModelError(
            f"this is not {'one' if is_array else 'a'} term.",
            where=repr(value) if is_array else value,
            remedy=f"pass {'one entry of ' * (is_array and value.size > 1)}{made}",
        )
    return term


def _block_of(symbol: sp.Symbol) -> Any:
    return getattr(symbol, "block", None)
