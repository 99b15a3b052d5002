"""The values that decisions give when a ball's worst case is replaced by other samples."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import applied
from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.interval import Interval
from wdro_compile.algebra.polynomial import (
    DECISION,
    UNCERTAIN,
    Polynomial,
    Variable,
    WorstCase,
    terms_in,
)
from wdro_compile.algebra.region import Region
from wdro_compile.analysis.events import Event, read_event
from wdro_compile.analysis.model import Model
from wdro_compile.analysis.reader import Reader
from wdro_compile.analysis.reduction import functional
from wdro_compile.arrays import Flags, Floats
from wdro_compile.atoms.maximum import Maximum
from wdro_compile.data.chunks import Chunk
from wdro_compile.data.samples import Samples, checked_samples
from wdro_compile.errors import DataError, ModelError
from wdro_compile.language.ball import WassersteinBall
from wdro_compile.language.entry import dimensions
from wdro_compile.language.terms import Ambiguity, Probability, Term
from wdro_compile.results.point import Point
from wdro_compile.tolerances import DECISION_ACCURACY, SOLVER_ACCURACY

# Decisions carry a solver's rounding, and tend to sit exactly where a sample is on an edge.
_TIE = 1e-12  # of the terms of an event's relation

Fresh = Mapping[Ambiguity, Samples]


class Validation:
    """Evaluates one model at any decisions. A ball without fresh samples keeps its worst cases."""

    def __init__(self, model: Model, fresh: Fresh) -> None:
        self._model, self._fresh = model, fresh
        self._bodies: dict[Term, _Body] = {}
        self._constraints = [c for c in model.constraints if self.affects(c.slack)]

    def affects(self, polynomial: Polynomial) -> bool:
        """Whether the fresh samples enter it."""
        return any(term.ambiguity in self._fresh for term in terms_in(polynomial))

    def value(self, polynomial: Polynomial, point: Point) -> float:
        """The value of a polynomial in decisions and terms."""
        columns = _columns(polynomial, point, self.term_value)
        return float(columns.value(polynomial)[0]) + 0.0

    def is_feasible(self, point: Point) -> bool:
        """Whether the constraints that the fresh samples enter still hold."""
        return all(
            constraint.holds(_columns(constraint.slack, point, self._lenient), DECISION_ACCURACY)[0]
            for constraint in self._constraints
        )

    def _lenient(self, term: Term, point: Point) -> float:
        value = self.term_value(term, point)
        if term.ambiguity not in self._fresh:
            return value
        body, samples = self._bodies[term], self._fresh[term.ambiguity]
        size = sum(samples.scan(partial(body.size, _decisions(body.decisions, point))))
        return value - term.sense * SOLVER_ACCURACY * size

    def term_value(self, term: Term, point: Point) -> float:
        if term.ambiguity not in self._fresh:
            return point.term_value(term)
        if term not in self._bodies:
            self._bodies[term] = _read(term, self._model)
        body, samples = self._bodies[term], self._fresh[term.ambiguity]
        values = np.concatenate(samples.scan(partial(body.at, _decisions(body.decisions, point))))
        losses, rows = term.sense * values, samples.weighted_rows
        if (undefined := ~(losses > -math.inf)).any():
            raise DataError(
                "the loss is undefined at a sample.",
                where=samples.describe(int(rows[undefined.argmax()])),
                because=f"`{term.body}` has no finite value there",
                remedy="correct or drop the sample",
            )
        if losses.max() == math.inf:
            return term.sense * math.inf
        return term.sense * functional(term, losses, samples.weights[rows])


def fresh_samples(own: Iterable[Ambiguity], samples: Any, weights: Any) -> Fresh:
    """Check what a user passes for these balls: one table, or a table by ball."""
    balls = list(dict.fromkeys(own))
    if isinstance(samples, Mapping) and any(isinstance(key, WassersteinBall) for key in samples):
        samples = {ambiguity_of(ball): table for ball, table in samples.items()}
        if balls and not any(ball in samples for ball in balls):
            raise ModelError(
                "the samples are for none of the balls in what is evaluated.",
                remedy="key them by the objective's balls; for a term in a constraint, "
                "pass term=...",
            )
    elif len({ball.symbols for ball in balls}) > 1:
        raise ModelError(
            f"the objective has {len(balls)} balls, over different symbols.",
            remedy="pass the samples by ball, as {ball: samples}",
        )
    else:
        samples = dict.fromkeys(balls, samples)
    return {b: checked_samples(t, dimensions(b.symbols), weights) for b, t in samples.items()}


def ambiguity_of(ball: Any) -> Ambiguity:
    if not isinstance(ball, WassersteinBall):
        raise ModelError(
            "this is not a ball.", where=repr(ball), remedy="pass what wd.WassersteinBall returned"
        )
    return ball._ambiguity


@dataclass(frozen=True, eq=False)
class _Body:
    """A term's loss, profit or event, as a function of `uncertain` and `decisions`."""

    function: Polynomial | Event
    uncertain: tuple[Variable, ...]
    decisions: tuple[Variable, ...]

    def at(self, decisions: Mapping[Variable, Floats], chunk: Chunk) -> Floats:
        """The values at the samples that have weight."""
        if not chunk.weights.any():
            return np.zeros(0)
        points = self._points(decisions, chunk.weighted())
        if isinstance(self.function, Event):
            return _happens(self.function, points).astype(float)
        return points.value(self.function)

    def size(self, decisions: Mapping[Variable, Floats], chunk: Chunk) -> float:
        """The chunk's share of the mean size of what cancels in the loss, or in its maxima."""
        if isinstance(self.function, Event) or not chunk.weights.any():
            return 0.0
        chunk = chunk.weighted()
        points, parts = self._points(decisions, chunk), [self.function]
        for factor in self.function.factors():
            parts += found[1] if (found := applied(factor, Maximum)) else ()
        return float(chunk.weights @ sum(map(points.size, parts)))

    def _points(self, decisions: Mapping[Variable, Floats], chunk: Chunk) -> Points:
        columns = dict(zip(self.uncertain, chunk.values.T, strict=True))
        return Points({**decisions, **columns}, len(chunk.values))


def _happens(event: Event | Condition, points: Points) -> Flags:
    if isinstance(event, Condition):
        is_solved_for = event.slack.roles & DECISION
        return event.holds(points, _TIE) if is_solved_for else event.holds(points)
    parts = np.array([_happens(part, points) for part in event.parts], bool)
    parts = parts.reshape(-1, points.count)
    return np.asarray(parts.any(axis=0) if event.is_union else parts.all(axis=0))


def _read(term: Term, model: Model) -> _Body:
    """The model's own reading may rest on the support, which fresh samples need not lie in."""
    uncertain = {symbol: Variable(symbol, UNCERTAIN) for symbol in term.ambiguity.symbols}
    decisions: dict[sp.Symbol, Variable] = {}

    def symbol(found: sp.Symbol) -> Polynomial:
        if found in uncertain:
            return Polynomial.of(uncertain[found])
        if found in model.declaration.fixed:
            return Polynomial.of(model.declaration.fixed[found])
        return Polynomial.of(decisions.setdefault(found, Variable(found, DECISION)))

    anywhere = Region(dict.fromkeys(uncertain.values(), Interval()))
    reader = Reader(symbol, anywhere.joined(model.region), model.declaration.rounding)
    is_event = isinstance(term, Probability)
    function = read_event(term.body, reader) if is_event else reader.finite(term.body)
    return _Body(function, tuple(uncertain.values()), tuple(decisions.values()))


def _columns(polynomial: Polynomial, point: Point, value: Callable[[Term, Point], float]) -> Points:
    terms = {WorstCase(term): np.array([value(term, point)]) for term in terms_in(polynomial)}
    return Points({**_decisions(polynomial.variables(), point), **terms}, 1)


def _decisions(variables: Iterable[Variable], point: Point) -> dict[Variable, Floats]:
    return {variable: np.array([point.number(variable.symbol)]) for variable in variables}
