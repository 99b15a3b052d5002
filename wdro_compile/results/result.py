"""The result of a solve."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.polynomial import DECISION, Variable, WorstCase
from wdro_compile.analysis.model import Model, analyse
from wdro_compile.backends.solution import Settings
from wdro_compile.errors import ModelError, SolveError
from wdro_compile.language.expressions import scalar
from wdro_compile.language.terms import Term
from wdro_compile.language.vector import Entry, Vector
from wdro_compile.results import report
from wdro_compile.results.distribution import Distribution, worst_distribution
from wdro_compile.solve import direct, methods
from wdro_compile.solve.outcome import Outcome

_SOLVER_ROUNDING = 1e-7


class Result:
    """What `Problem.solve` and `evaluate` return.

    Index it with a symbol, a vector, a term or any expression of them to get the value at the
    chosen decisions. Reading a number that does not exist raises `SolveError` with the cause.

    >>> import sympy as sp, wdro_compile as wd
    >>> u, x = sp.symbols("u x")
    >>> cost = wd.WassersteinBall(u, [1, 2, 6], radius=0.5).max_expectation(sp.Abs(u - x))
    >>> print(wd.Problem(minimize=cost).solve())
    status     optimal
    value      2.1666667 (exact)
    decisions
      x   2
    """

    def __init__(self, model: Model, outcome: Outcome) -> None:
        self._model, self._outcome = model, outcome
        self._term_values: dict[Term, float] = {}
        self._distributions: dict[Term, Distribution] = {}

    @property
    def status(self) -> str:
        """One of "optimal", "infeasible", "unbounded" and "limit"."""
        return self._outcome.status

    @property
    def value(self) -> float:
        """The optimal value. Where `exact` is false, a safe bound that the decisions achieve."""
        if self._outcome.objective is None:
            raise self._no_solution()
        return self._outcome.objective + 0.0

    @property
    def exact(self) -> bool:
        """False where `value` is only a safe bound. The printed result says why."""
        return not self._model.caveats and self.status != "limit"

    @property
    def bounds(self) -> tuple[float, float]:
        """A lower and an upper bound on the optimal value. One may be infinite."""
        outcome, sense = self._outcome, -1.0 if self._model.maximize else 1.0
        if self.status in ("infeasible", "unbounded"):
            raise self._no_solution()
        safe = sense * math.inf if outcome.objective is None else outcome.objective
        other = safe if outcome.bound is None and self.status == "optimal" else outcome.bound
        if other is None or self._model.caveats:
            other = -sense * math.inf
        return min(safe, other), max(safe, other)

    @property
    def gap(self) -> float:
        """The distance between `bounds`, relative to the larger of them."""
        lower, upper = self.bounds
        if lower == upper or math.isinf(upper - lower):
            return upper - lower
        return (upper - lower) / max(abs(lower), abs(upper))

    @property
    def decisions(self) -> dict[sp.Symbol, float]:
        """The value of every decision."""
        if self._outcome.objective is None:
            raise self._no_solution()
        return {decision.symbol: value for decision, value in self._outcome.decisions.items()}

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, sp.MatrixBase | list | tuple | np.ndarray):
            return self._number(scalar(key, "what a result is indexed with"))
        entries = key.tolist() if isinstance(key, sp.MatrixBase) and key.cols > 1 else key
        values = np.array([np.asarray(self[entry]) for entry in entries], dtype=float)
        if isinstance(key, Vector) and key.labels is not None:
            import pandas as pd

            return pd.Series(values, index=pd.Index(list(key.labels)), name=key[0].family)
        return values

    def worst_case(self, term: Term | None = None) -> Distribution:
        """A distribution under which a term takes its value at the chosen decisions.

        Args:
            term: Needed where neither the problem nor its objective has exactly one.
        """
        term = self._sole_term() if term is None else term
        if not isinstance(term, Term):
            raise ModelError(
                "a worst case belongs to one term.",
                where=term,
                remedy="pass what ball.max_expectation(...) or another method of the ball returned",
            )
        if term not in self._distributions:
            self._distributions[term] = worst_distribution(self._alone(term))
        return self._distributions[term]

    def __repr__(self) -> str:
        facts = [("status", self.status)]
        if self._outcome.objective is None:
            facts += report.listed("because", self._cause.split("\n"))
            return report.table(facts, {})
        side = "lower" if self._model.maximize else "upper"
        facts.append(("value", f"{self.value:.8g} ({'exact' if self.exact else side + ' bound'})"))
        reasons = self._model.caveats
        if self.status == "limit":
            lower, upper = self.bounds
            reasons = [
                f"the solver stopped with the optimum in [{lower:.8g}, {upper:.8g}]",
                *reasons,
            ]
        facts += report.listed("because", reasons)
        return report.table(facts, {str(symbol): v for symbol, v in self.decisions.items()})

    @cached_property
    def _known(self) -> Mapping[sp.Symbol, float]:
        return {**self._model.fixed, **self.decisions}

    def _symbol_value(self, symbol: sp.Symbol) -> float:
        if symbol in self._known:
            return self._known[symbol]
        is_uncertain = any(symbol in term.ambiguity.symbols for term in self._model.reductions)
        if isinstance(symbol, Entry) and not is_uncertain:
            siblings = [s for s in self.decisions if getattr(s, "family", None) == symbol.family]
            if siblings and all(sibling.name != symbol.name for sibling in siblings):
                # Its coefficients were all zero, so any value that it may take is optimal.
                return float(np.clip(0.0, *Variable(symbol, DECISION).domain))
        raise ModelError(
            "a symbol has no value in this result.",
            where=symbol,
            because="it is uncertain" if is_uncertain else "the problem has no such decision",
            remedy="see result.worst_case()"
            if is_uncertain
            else "use the symbol that the problem was declared with",
        )

    def _number(self, expression: sp.Expr) -> float:
        if isinstance(expression, sp.Symbol):
            return self._symbol_value(expression)
        values = {symbol: self._symbol_value(symbol) for symbol in expression.free_symbols}
        values |= {term: self._term_value(term) for term in expression.atoms(Term)}
        try:
            return float(expression.xreplace({node: sp.Float(v) for node, v in values.items()}))
        except TypeError:
            raise SolveError(
                "an expression has no real value at the decisions.", where=expression
            ) from None

    def _term_value(self, term: Term) -> float:
        """Solved anew, as the program's own variables overstate a term in a slack constraint."""
        if term not in self._term_values:
            alone = self._alone(term)
            if alone.caveats and self.exact:
                raise SolveError(
                    "only a bound on this term is known.",
                    where=term,
                    because=alone.caveats[0],
                    remedy="call wd.evaluate(term, at=result.decisions), which labels the bound",
                )
            self._term_values[term] = (
                term.sense * Result(alone, methods.solve(alone, Settings())).value
            )
        return self._term_values[term]

    def _alone(self, term: Term) -> Model:
        """The supremum behind a term, at the chosen decisions."""
        fixed = {
            **self._known,
            **{symbol: self._symbol_value(symbol) for symbol in term.free_symbols},
        }
        try:
            return analyse(term.sense * term, fixed=fixed)
        except ModelError:
            if term not in self._model.reductions:
                raise
            # A factor that a constraint keeps nonnegative may miss zero by the solver's tolerance.
            return analyse(term.sense * term, fixed=fixed, rounding=_SOLVER_ROUNDING)

    def _sole_term(self) -> Term:
        in_objective = [
            f.term for f in self._model.objective.descendants() if isinstance(f, WorstCase)
        ]
        for terms in (list(self._model.reductions), in_objective):
            if len(terms) == 1:
                return terms[0]
        raise ModelError(
            f"the problem has {len(self._model.reductions)} terms, each with its own worst case.",
            remedy="pass the one that you mean: result.worst_case(term)",
        )

    @cached_property
    def _cause(self) -> str:
        if self.status == "limit":
            return "the solver reached its limit before it found feasible decisions"
        if self.status == "unbounded":
            return "the objective improves without end; a bound or a constraint may be missing"
        conflict = direct.conflict(self._model)
        lines = ["these constraints cannot all hold:" if len(conflict) > 1 else "this cannot hold:"]
        lines += [f"  {condition.source}" for condition in conflict]
        if not conflict:
            lines = ["no decisions keep every function in its domain and every term finite"]
        involved = dict.fromkeys(v for condition in conflict for v in condition.slack.variables())
        assumed = [
            str(v) for v in involved if v.symbol.is_integer or any(map(math.isfinite, v.domain))
        ]
        if assumed:
            lines.append(
                f"given the assumptions on {', '.join(assumed[:10])}{', ...' * (len(assumed) > 10)}"
            )
        if self._model.caveats:
            lines.append(f"the true problem may be feasible, as {self._model.caveats[0]}")
        return "\n".join(lines)

    def _no_solution(self) -> SolveError:
        what = (
            "the solve was cut short" if self.status == "limit" else f"the problem is {self.status}"
        )
        return SolveError(
            f"{what}, so it has no solution to read.",
            because=self._cause.replace("\n", "\n" + " " * 11),
        )
