"""Shadow prices, shaped like the constraints that the user stated."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.analysis.model import Model
from wdro_compile.arrays import Floats
from wdro_compile.errors import ModelError, SolveError
from wdro_compile.language.array.array import Relation
from wdro_compile.language.constraints import BothWays, stated
from wdro_compile.language.terms import Ambiguity
from wdro_compile.solve import sensitivity
from wdro_compile.solve.outcome import Outcome


class Prices:
    def __init__(self, model: Model, outcome: Outcome) -> None:
        self._model, self._outcome = model, outcome
        if chance := next((c for c in model.chances.values() if c.half_spaces), None):
            raise SolveError(
                "a problem with an exact chance constraint has no shadow prices.",
                where=chance.term,
                because="its big-M rows would take a share of them",
                remedy="bound ball.max_cvar(...) in its place, or compare the values of two solves",
            )

    def of_ball(self, ball: Ambiguity) -> float:
        if all(term.ambiguity != ball for term in self._model.terms):
            raise ModelError(
                "the problem has no term of this ball.",
                remedy="pass the ball that its terms were made from",
            )
        if any(chance.term.ambiguity == ball for chance in self._model.chances.values()):
            raise SolveError(
                "a ball with a chance constraint has no shadow price.",
                remedy="compare the values of problem.sweep([...]) at two radii",
            )
        return sensitivity.radius_slope(self._model, self._outcome, ball)

    def of(self, constraint: Any) -> Any:
        if isinstance(constraint, BothWays):
            return self.of(constraint.at_most) - self.of(constraint.at_least)
        if isinstance(constraint, Relation):
            return constraint.slack.labelled(self._entries(constraint))
        parts = (
            constraint if isinstance(constraint, list | tuple) else [*stated(constraint, "this")]
        )
        if len(parts) == 1 and isinstance(constraint, sp.Basic | bool):
            return float(self._entries(parts[0])[0])
        return np.array([self.of(part) for part in parts], float)

    def _entries(self, relation: Any) -> Floats:
        model = self._model
        prices = np.zeros(relation.slack.size if isinstance(relation, Relation) else 1)
        if relation is sp.true:
            return prices
        # A constraint that is stated twice is loosened in both places.
        for at in self._positions(relation):
            for position, family in model.declaration.places[at]:
                condition = model.constraints[position]
                if condition.is_restated or position in model.chances:
                    raise SolveError(
                        "this constraint was rewritten to be convex, so its multiplier is in "
                        "other units.",
                        where=condition.source,
                        remedy="state it as a convex function that is at most a concave one",
                    )
                is_gain = model.maximize != condition.is_equality
                prices[family.positions] += (1 if is_gain else -1) * self._multipliers[position]
        return prices + 0.0

    def _positions(self, relation: Any) -> list[int]:
        found = self._stated.get(_key(relation))
        if found is None and isinstance(relation, Relation):
            same = (at for at, other in enumerate(self._constraints) if _is_same(relation, other))
            found = list(same)
        if not found:
            raise ModelError(
                "the problem has no such constraint.",
                where=repr(relation),
                remedy="keep the constraint in a variable, and pass that to subject_to and here",
            )
        return found

    @property
    def _constraints(self) -> Any:
        statement = self._model.declaration.statement
        return statement.constraints if statement else ()

    @cached_property
    def _stated(self) -> dict[Any, list[int]]:
        found = defaultdict(list)
        for at, relation in enumerate(self._constraints):
            found[_key(relation)].append(at)
        return found

    @cached_property
    def _multipliers(self) -> Any:
        return sensitivity.multipliers(self._model, self._outcome)


def _key(relation: Any) -> Any:
    return id(relation) if isinstance(relation, Relation) else relation


def _is_same(relation: Relation, other: Any) -> bool:
    return (
        isinstance(other, Relation)
        and (relation.is_equality, relation.slack.axes) == (other.is_equality, other.slack.axes)
        and not (relation.slack.coefficients - other.slack.coefficients).matrix.count_nonzero()
    )
