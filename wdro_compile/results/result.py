"""The result of a solve."""

import math
from collections import defaultdict
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.polynomial import DECISION, Polynomial, Variable, WorstCase, terms_in
from wdro_compile.analysis.model import Model
from wdro_compile.audit.answer import audit
from wdro_compile.backends.solution import Settings
from wdro_compile.data.samples import is_pandas, real_number
from wdro_compile.errors import SolveError, caution
from wdro_compile.language.array.array import Array
from wdro_compile.language.array.blocks import ArrayEntry, Symbols
from wdro_compile.language.ball import WassersteinBall
from wdro_compile.language.expressions import scalar
from wdro_compile.language.labels import axis_of_symbols
from wdro_compile.language.recourse import Recourse
from wdro_compile.language.vector import Vector
from wdro_compile.reformulate.array_columns import at_rest
from wdro_compile.results import diagnosis, report
from wdro_compile.results.array_values import values_of
from wdro_compile.results.distribution import Distribution
from wdro_compile.results.point import Point, one_term
from wdro_compile.results.prices import Prices
from wdro_compile.results.second_stages import SecondStages, has_table
from wdro_compile.results.stated_terms import balls_in
from wdro_compile.results.validation import Validation, ambiguity_of, fresh_samples
from wdro_compile.solve import methods
from wdro_compile.solve.outcome import Outcome
from wdro_compile.tolerances import ACCEPTED_ERROR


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
    method     direct
    decisions
      x   2
    """

    def __init__(self, model: Model, outcome: Outcome, *, _audits_terms: bool = True) -> None:
        audit(model, outcome, _audits_terms)
        self._model, self._outcome = model, outcome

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
        return not (self._caveats or self._outcome.caveat or self._stopped_early)

    @property
    def _caveats(self) -> list[str]:
        return [] if self._outcome.is_tight else self._model.caveats

    @property
    def bounds(self) -> tuple[float, float]:
        """A lower and an upper bound on the optimal value. One may be infinite."""
        outcome, sense = self._outcome, -1.0 if self._model.maximize else 1.0
        if self.status in ("infeasible", "unbounded"):
            raise self._no_solution()
        safe = sense * math.inf if outcome.objective is None else outcome.objective
        other = safe if outcome.bound is None and self.status == "optimal" else outcome.bound
        if self._caveats:
            other = outcome.relaxed
        if other is None:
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
        point, indexing = self._point, self._model.indexing
        if indexing is None:
            return dict(point.decisions)
        found = {symbol: point.decisions[symbol] for symbol in self._model.own_decisions}
        for block, used in indexing.arrays.items():
            entries = map(block.entry, used.tolist())
            found.update(zip(entries, point.block_values(block)[used].tolist(), strict=True))
        return found

    __iter__ = None  # or Python would index with 0, 1, 2, ... for ever

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, Array):
            return key.labelled(values_of(key, self._point))
        if is_pandas(key, "Series") or is_pandas(key, "DataFrame"):
            return key.map(self.__getitem__)
        if not isinstance(key, sp.MatrixBase | list | tuple | np.ndarray):
            return self._point.number(scalar(key, "what a result is indexed with"))
        entries = key.tolist() if isinstance(key, sp.MatrixBase) and key.cols > 1 else key
        values = np.array([np.asarray(self[entry]) for entry in entries], dtype=float)
        if isinstance(key, Vector) and values.ndim == 1 and (axis := axis_of_symbols(key.flat())):
            import pandas as pd

            name = getattr(key.flat()[0], "family", None)
            return pd.Series(values, index=pd.Index(list(axis.labels)), name=name)
        return values

    def shadow_price(self, constraint: Any) -> Any:
        """The change of `value` per unit by which an inequality is loosened, per unit added to
        the right side of an equation, or per unit of a ball's radius. Integers count as fixed.

        At a kink of the value it is some slope between those on its two sides. Where one side of an
        equation is plain data, that counts as its right side.

        Args:
            constraint: One of the problem's, whose shape and labels the prices get. Or a ball.

        >>> import wdro_compile as wd
        >>> x = wd.array("x", 2)
        >>> floor = x >= 1
        >>> wd.Problem(minimize=x @ [3, 5], subject_to=floor).solve().shadow_price(floor)
        array([-3., -5.])
        """
        if isinstance(constraint, WassersteinBall):
            return self._prices.of_ball(ambiguity_of(constraint))
        return self._prices.of(constraint)

    def value_at_risk(self, term: Any = None) -> Any:
        """The threshold inside a worst-case CVaR: the value at risk under its worst case.

        Args:
            term: A term or an array of them. Needed as for `worst_case`.
        """
        if isinstance(term, Array):
            return term.labelled([*map(self._point.value_at_risk, term.entries())])
        return self._point.value_at_risk(term)

    def worst_case(self, term: Any = None) -> Distribution:
        """A distribution under which a term takes its value at the chosen decisions.

        Args:
            term: Needed where neither the problem nor its objective has exactly one.
        """
        return self._point.worst_case(term)

    def out_of_sample(self, samples: Any, weights: Any = None, term: Any = None) -> Any:
        """The objective at the chosen decisions, with other samples in place of the worst case.

        The threshold inside each CVaR is chosen anew. The samples need not lie in the support. A
        second stage that is infeasible at one of them makes the cost infinite.

        Args:
            samples: A table as for a ball. Where balls have different symbols, a dictionary with a
                table by ball; a ball that it leaves out keeps its worst case.
            weights: A nonnegative number per sample.
            term: A term to evaluate in place of the objective, such as one in a constraint.

        >>> import sympy as sp, wdro_compile as wd
        >>> u, x = sp.symbols("u x")
        >>> cost = wd.WassersteinBall(u, [1, 2, 6], radius=0.5).max_expectation(sp.Abs(u - x))
        >>> wd.Problem(minimize=cost).solve().out_of_sample([0, 5])
        2.5
        """
        statement, point = self._model.declaration.statement, self._point
        target = statement.objective if term is None and statement else term
        if isinstance(target, Array):
            fresh = fresh_samples(balls_in(target.coefficients), samples, weights)
            term_value = partial(Validation(self._model, fresh).term_value, point=point)
            values = values_of(target, point, term_value)
            return float(values[0]) if term is None else target.labelled(values)
        target = self._model.objective if term is None else Polynomial.of(WorstCase(one_term(term)))
        fresh = fresh_samples((own.ambiguity for own in terms_in(target)), samples, weights)
        return Validation(self._model, fresh).value(target, point)

    def second_stage(self, recourse: Recourse, outcome: Any) -> Any:
        """The second stage's own `Result` at the chosen decisions, once the outcome is known.

        Args:
            recourse: What `wd.recourse` returned.
            outcome: A value for each of its uncertain symbols, by symbol, vector or array. Or one
                sample. A table of several, in either place, gives `SecondStages`.
        """
        by_symbols = self._point.by_symbols(recourse, outcome)
        if has_table(by_symbols):
            return SecondStages(recourse, by_symbols, self._point)
        model = self._point.second_stage(recourse, by_symbols)
        balls = self._point.balls_of(recourse)
        if real_number(outcome) is not None and any(len(ball.symbols) > 1 for ball in balls):
            caution(
                f"the outcome {outcome} is read as the value of every uncertain symbol; for the "
                "sample with an index i, pass ball.samples[i]"
            )
        solved = methods.solve(model, Settings())
        # A decision that cancels, such as a shipment from a place to itself, is not in the model.
        used = {decision.symbol for decision in model.decisions}
        idle = [Variable(symbol, DECISION) for symbol in recourse.over if symbol not in used]
        rest = {decision: at_rest(decision.symbol) for decision in idle}
        return Result(model, replace(solved, decisions={**solved.decisions, **rest}))

    def __repr__(self) -> str:
        facts = [("status", self.status)]
        if self._outcome.objective is None:
            facts += report.listed("because", self._cause.split("\n"))
            return report.table(facts, {})
        side = "lower" if self._model.maximize else "upper"
        facts.append(("value", f"{self.value:.8g} ({'exact' if self.exact else side + ' bound'})"))
        reasons = self._caveats
        if self._outcome.caveat:
            facts.append(("bounds", "[{:.8g}, {:.8g}]".format(*self.bounds)))
            reasons = [self._outcome.caveat, *reasons]
        elif self._stopped_early:
            lower, upper = self.bounds
            stop = f"the solver stopped with the optimum in [{lower:.8g}, {upper:.8g}]"
            stop += f", as {methods.GAP_OPTION} allows" * (self.status == "optimal")
            reasons = [stop, *reasons]
        elif self._outcome.relaxed is not None:
            facts.append(("bounds", "[{:.8g}, {:.8g}]".format(*self.bounds)))
        facts += [*report.listed("because", reasons), ("method", self._outcome.method)]
        if self._model.decision_count <= report.MOST_ROWS:
            return report.table(facts, {str(symbol): v for symbol, v in self.decisions.items()})
        blocks, point = self._model.indexing.arrays if self._model.indexing else {}, self._point
        arrays: dict[Symbols, Any] = {b: point.block_values(b) for b in blocks}
        loose, singles = defaultdict(list), dict[str, Any]()
        for symbol in self._model.own_decisions:
            if isinstance(symbol, ArrayEntry):
                loose[symbol.block].append(point.number(symbol))
            else:
                singles[str(symbol)] = point.number(symbol)
        named = {
            f"{block.name} {block.axes.shape or ''}".strip(): np.array(values)
            for block, values in (loose | arrays).items()
        }
        return report.table(facts, named | singles)

    @property
    def _stopped_early(self) -> bool:
        """A solver's own wide gap has the status "limit", but a decomposition's is "optimal"."""
        is_relaxed = self._outcome.relaxed is not None
        if self.status != "optimal" or self._outcome.method == "direct" or is_relaxed:
            return self.status == "limit"
        # No option allows a gap of 1, which is rounding beside an optimum of zero.
        return ACCEPTED_ERROR < self.gap < 1

    @cached_property
    def _point(self) -> Point:
        if self._outcome.objective is None:
            raise self._no_solution()
        return Point.of(self._model, self._outcome)

    @cached_property
    def _prices(self) -> Prices:
        return Prices(self._point.model, self._outcome)

    @cached_property
    def _cause(self) -> str:
        return diagnosis.cause(self._model, self.status)

    def _no_solution(self) -> SolveError:
        state = "was cut short" if self.status == "limit" else f"found the problem {self.status}"
        because = self._cause.replace("\n", "\n" + " " * 11)
        remedy = "raise the time_limit, or the limit in the options" * (self.status == "limit")
        return SolveError(
            f"the solve {state}, so there is no solution to read.", because=because, remedy=remedy
        )
