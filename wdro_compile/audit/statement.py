"""Check the declared objective and constraints at the decisions."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.polynomial import Polynomial, WorstCase, terms_in
from wdro_compile.analysis.model import Model
from wdro_compile.audit.compiled import Compiled
from wdro_compile.audit.decisions import LEAST_NOISE, SOLVER_TOLERANCE, Decisions
from wdro_compile.audit.floats import FloatWalk
from wdro_compile.audit.intervals import Enclosure, IntervalWalk, Undefined, or_unknown
from wdro_compile.audit.losses import SampledTerm
from wdro_compile.audit.mismatch import mismatch
from wdro_compile.language.array.blocks import is_parameter
from wdro_compile.language.array.conversion import number
from wdro_compile.solve.outcome import Outcome

_AGREEMENT = 1e-9  # of the terms of two forms of one expression
_BINDING = 1e-6  # of a constraint's terms
_STEEPEST = 100  # how much faster a relation may move than its restatement, such as a root of it


class Statement:
    """The objective and the constraints, with each term's estimate standing in for it."""

    def __init__(self, model: Model, decisions: Decisions, terms: Sequence[SampledTerm]) -> None:
        self._decisions, self._fixed = decisions, model.declaration.fixed
        self._terms = {sampled.term: sampled for sampled in terms}
        self._estimates = {} if terms else dict.fromkeys(model.terms, 1.0)
        for sampled in terms:
            estimate = sampled.estimate()
            self._estimates[sampled.term] = estimate if math.isfinite(estimate) else 1.0
        self._declared = FloatWalk(decisions.values | self._estimates)
        self._compiled = Compiled(decisions.by_variable, self._estimates)

    def check_constraint(self, relation: Any, constraint: Condition) -> None:
        written = self._declared.slack(relation)
        compiled, size = self._value(constraint.slack)
        if not abs(written - compiled) <= _AGREEMENT * size < math.inf:
            self._check_same_side(relation, constraint)
        shortfall = abs(written) if constraint.is_equality else -written
        if (
            shortfall <= max(_BINDING * size, LEAST_NOISE) < math.inf
            or shortfall <= self._decisions.noise
        ):
            return
        if not self._has_all_samples(constraint.slack):
            return
        walk = self._as_solved(constraint.slack)
        margin = self._defined(walk.margin, relation, "a constraint")
        if margin.high < -self._tolerance(constraint.slack):
            because = f"it fails by {-margin} there"
            raise mismatch("the decisions break a constraint", relation, because)

    def check_objective(self, model: Model, outcome: Outcome) -> None:
        objective = model.declaration.objective
        written = self._declared.value(objective)
        compiled, size = self._value(model.objective)
        if not abs(written - compiled) <= _AGREEMENT * size < math.inf:
            walk = self._as_given(self._estimates, _AGREEMENT)
            tolerance = _BINDING * size + _AGREEMENT * self._compiled.magnitude(model.objective, {})
            found = or_unknown(walk.value, objective)
            if math.isfinite(compiled) and found.excludes(compiled, tolerance):
                because = (
                    f"at the decisions it is {found} as written, and {compiled:.9g} as compiled"
                )
                raise mismatch("the objective was compiled wrongly", objective, because)

        self._check_value(model, outcome, written, size)

    def _check_value(self, model: Model, outcome: Outcome, written: float, size: float) -> None:
        """The decisions achieve the reported value, and cannot beat a proved bound."""
        assert outcome.objective is not None
        objective, sense = model.declaration.objective, -1 if model.maximize else 1
        reported = outcome.objective
        bound = reported if outcome.bound is None and outcome.status == "optimal" else outcome.bound
        tolerance = _BINDING * size
        if abs(written - reported) <= tolerance < math.inf:
            return
        can_move = any(self._terms[term].part.radius for term in terms_in(model.objective))
        if bound is None or can_move or model.caveats:
            bound = -sense * math.inf
        low, high = sorted((bound, reported))
        if low - tolerance <= written <= high + tolerance and math.isfinite(size):
            return
        if not self._has_all_samples(model.objective):
            return
        found = self._defined(self._as_solved(model.objective).value, objective, "the objective")
        tolerance = self._tolerance(model.objective)
        if found.high < low - tolerance or found.low > high + tolerance:
            basis = " under the samples alone" if math.isinf(found.high - found.low) else ""
            because = f"it is {found} there{basis}, and the solver's value is {reported:.9g}"
            raise mismatch("the decisions do not give the objective's value", objective, because)

    def _check_same_side(self, relation: Any, constraint: Condition) -> None:
        """A constraint may be restated, but both forms must hold, bind and fail together."""
        estimates, (compiled, size) = self._estimates, self._value(constraint.slack)
        for term in terms_in(constraint.slack)[:1]:
            # Look where it binds: at the most that it allows this term.
            slope = constraint.slack.terms.get((WorstCase(term),))
            if slope:
                estimates = estimates | {term: estimates[term] - compiled / slope}
                summands = Compiled(self._decisions.by_variable, estimates).summands
                compiled, size = _sum_and_size(summands(constraint.slack))
        if not math.isfinite(compiled) or not constraint.slack:
            return
        share = abs(compiled) / size if size else 0.0
        is_binding = share <= _BINDING
        if not is_binding and compiled * self._declared.slack(relation) > 0:
            return
        precision = _AGREEMENT + _STEEPEST * share * is_binding
        found = or_unknown(self._as_given(estimates, precision).slack, relation)
        is_opposite = found.high < 0 if compiled > 0 else found.low > 0
        if found.excludes(0.0, _AGREEMENT * size) and (is_binding or is_opposite):
            because = (
                f"at the decisions its slack is {found} as written, and {compiled:.9g} as compiled"
            )
            raise mismatch("a constraint was compiled wrongly", relation, because)

    def _defined(self, evaluate: Callable[[Any], Enclosure], node: Any, name: str) -> Enclosure:
        with suppress(Undefined):
            return evaluate(node)
        # A parameter at zero drops what it multiplies, as a number does.
        values = {s: number(value) for s, value in self._fixed.items() if is_parameter(s)}
        with suppress(Undefined):
            return evaluate(node.xreplace(values | {term: term for term in self._estimates}))
        because = "a logarithm or a root in it has a negative argument there"
        raise mismatch(f"{name} is undefined at the decisions", node, because)

    def _value(self, polynomial: Polynomial) -> tuple[float, float]:
        return _sum_and_size(self._compiled.summands(polynomial))

    def _has_all_samples(self, polynomial: Polynomial) -> bool:
        terms = (self._terms.get(term) for term in terms_in(polynomial))
        return all(sampled is not None and sampled.is_complete for sampled in terms)

    def _as_given(self, estimates: dict[Any, float], precision: float) -> IntervalWalk:
        precision = max(precision, self._decisions.precision)
        given = {term: Enclosure.around(value, precision) for term, value in estimates.items()}
        return IntervalWalk(self._decisions.as_given(precision) | given, precision)

    def _as_solved(self, polynomial: Polynomial) -> IntervalWalk:
        given = {}
        for sampled in (self._terms[term] for term in terms_in(polynomial)):
            error = SOLVER_TOLERANCE * sampled.magnitude()
            given[sampled.term] = sampled.enclosure() + Enclosure.around(0, absolute=error)
        return IntervalWalk(self._solved | given, self._decisions.precision)

    @cached_property
    def _solved(self) -> dict[Any, Enclosure]:
        return self._decisions.as_solved()

    def _tolerance(self, polynomial: Polynomial) -> float:
        """How far a solver's own value for this may be from the true one."""
        magnitude = self._compiled.magnitude(polynomial, {})
        return SOLVER_TOLERANCE * magnitude + self._decisions.noise


def _sum_and_size(summands: Sequence[Any]) -> tuple[float, float]:
    return float(sum(summands)), float(sum(map(abs, summands)))
