"""Shadow prices, shaped like the constraints that the user stated."""

from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import DECISION, UNCERTAIN, Polynomial, product
from wdro_compile.algebra.region import Region
from wdro_compile.analysis.arrays.forms import SINGLE
from wdro_compile.analysis.model import Model
from wdro_compile.analysis.statement import Place
from wdro_compile.arrays import Floats
from wdro_compile.data.samples import is_pandas
from wdro_compile.errors import ModelError, SolveError
from wdro_compile.language.array.array import Relation
from wdro_compile.language.array.axes import Axes
from wdro_compile.language.constraints import BothWays, stated
from wdro_compile.language.expressions import is_vector, vector_equation
from wdro_compile.language.terms import Ambiguity
from wdro_compile.pieces.saddle import decided_weights
from wdro_compile.results.array_values import labelled
from wdro_compile.solve import sensitivity
from wdro_compile.solve.outcome import Outcome

_ZERO = 1e-5  # an interior point ends this far from a cone's apex


class Prices:
    def __init__(self, model: Model, outcome: Outcome) -> None:
        self._model, self._outcome = model, outcome

    def of_ball(self, ball: Ambiguity) -> float:
        if all(term.ambiguity != ball for term in self._model.terms):
            raise ModelError(
                "the problem has no term of this ball.",
                remedy="pass the ball that its terms were made from",
            )
        return sensitivity.radius_slope(self._model, self._outcome, ball)

    def of(self, constraint: Any) -> Any:
        if isinstance(constraint, BothWays):
            return self.of(constraint.at_most) - self.of(constraint.at_least)
        if isinstance(constraint, Relation):
            return constraint.slack.labelled(self._entries(constraint))
        if isinstance(constraint, sp.Eq) and any(map(is_vector, constraint.args)):
            constraint = vector_equation(constraint)
        if (table := getattr(constraint, "table", None)) is not None:
            prices = np.array([self.of(entry) for entry in table.entries.flat])
            line = table.reshaped([len(prices)]) if table.is_line else table
            axes = Axes(line.shape, tuple(axis and axis.labels for axis in line.axes))
            return labelled(axes, prices)
        if is_pandas(constraint, "Series"):
            return constraint.map(self.of)
        is_list = isinstance(constraint, list | tuple)
        parts = constraint if is_list else [*stated(constraint, "this")] or [sp.true]
        if len(parts) == 1 and isinstance(constraint, sp.Basic | bool):
            return float(self._entries(parts[0])[0])
        found = [self.of(part) for part in parts]
        return found if is_list and any(map(np.ndim, found)) else np.array(found, float)

    def _entries(self, relation: Any) -> Floats:
        model = self._model
        prices = np.zeros(relation.slack.size if isinstance(relation, Relation) else 1)
        if relation is sp.true:
            return prices
        if not (positions := self._positions(relation)):
            entries = list(relation) if isinstance(relation, Relation) else []
            if not entries or not all(entry in self._stated for entry in entries):
                raise ModelError(
                    "the problem has no such constraint.",
                    where=repr(relation),
                    remedy="keep it in a variable, and pass that to subject_to and here",
                )
            return np.concatenate([*map(self._entries, entries)])  # as a second stage holds them
        places = model.declaration.places
        if self._weights:
            found = (p.constraint for at in positions for p in places[at]) if places else positions
            self._refuse_if_repeated(set(found))
        # A constraint that is stated twice is loosened in both places.
        for at in positions:
            for position, family in places[at] if places else [Place(at, SINGLE)]:
                condition = model.constraints[position]
                if condition.is_restated and position not in model.chances:
                    raise SolveError(
                        "this constraint was rewritten to be convex, so its multiplier is in "
                        "other units.",
                        where=condition.source,
                        remedy="state it as a convex function that is at most a concave one",
                    )
                is_gain = model.maximize != condition.is_equality
                own = self._multipliers[position]
                shares = own * len(own) / family.size  # entries that are the same have one row
                prices[family.positions] += shares if is_gain else -shares
        return prices + 0.0

    def _refuse_if_repeated(self, positions: set[int]) -> None:
        """A cone that repeats a constraint takes an arbitrary share of its multiplier."""
        constraints = self._model.constraints
        others = (c for at, c in enumerate(constraints) if at not in positions)
        region = Region().restricted(c for c in others if c.slack.is_affine())
        if weight := next((w for w in self._weights if region.sign(w) <= 0), None):
            raise SolveError(
                "this constraint has no shadow price that the program can tell.",
                where=constraints[min(positions)].source,
                because=f"the worst case is known only while it keeps the weight `{weight}` "
                "nonnegative",
                remedy="make that weight a decision with nonnegative=True, and tie it to the "
                "others by an equation",
            )

    @cached_property
    def _weights(self) -> list[Polynomial]:
        """Those of curved functions that are zero here, and whose sign rests on constraints."""
        moving = [own for own in self._model.reductions.values() if own.radius]
        pieces = (piece.loss for own in moving for part in own.summands for piece in part.pieces)
        groups = (group for loss in pieces for group in loss.grouped(UNCERTAIN).items())
        weights = [weight for active, weight in groups if not product(active).is_affine()]
        weights += (weight for own in moving for weight in decided_weights(own.loss))
        region, at = self._model.region, Points(self._values, 1)
        signed = (
            w * region.sign(w) for w in weights if w.roles == DECISION and not Region().sign(w)
        )
        return [w for w in signed if w and at.value(w)[0] <= _ZERO * max(at.size(w)[0], 1.0)]

    @property
    def _values(self) -> dict[Any, Floats]:
        decisions = self._outcome.decisions.items()
        forms = self._model.indexing.forms if self._model.indexing else ()
        # A form's value is known for its first entry only, so it counts as zero.
        return {v: np.array([0.0 if v.symbol in forms else value]) for v, value in decisions}

    def _positions(self, relation: Any) -> list[int]:
        found = self._stated.get(_key(relation))
        if found is None and isinstance(relation, Relation):
            same = (at for at, other in enumerate(self._constraints) if _is_same(relation, other))
            found = list(same)
        return found or []

    @property
    def _constraints(self) -> Any:
        statement = self._model.declaration.statement
        return statement.constraints if statement else self._model.declaration.constraints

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
