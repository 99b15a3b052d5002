"""Compare a term's loss or event with its compiled pieces, at some of the samples."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from wdro_compile.analysis.chance import Chance
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.arrays import Floats
from wdro_compile.audit.compiled import Compiled, at_rows, largest_finite
from wdro_compile.audit.decisions import PRECISION, SOLVER_TOLERANCE, Decisions
from wdro_compile.audit.floats import FloatWalk, as_float, spread
from wdro_compile.audit.intervals import Enclosure, IntervalWalk, or_unknown
from wdro_compile.audit.mismatch import mismatch
from wdro_compile.data.chunks import ROWS
from wdro_compile.errors import SolveError
from wdro_compile.language.terms import MaxRisk, Probability, WorstOutcome
from wdro_compile.tolerances import CANCELLATION

_MOST_SAMPLES = 256  # numpy takes hardly longer for these than for one
_MOST_DOUBTS = 2  # samples that are evaluated again in intervals
_AGREEMENT = 1e-6  # of the largest loss
_BEARABLE = 10  # times the agreement, for a gap that cancellation explains
_SECOND_STAGE_PRECISION = 1e-8  # a simplex method takes a smaller right-hand side for zero


class SampledTerm:
    """A term's declared loss at the decisions and some samples.

    Attributes:
        losses: The loss, the negated profit, or the indicator times the term's sense.
        is_complete: Whether these are all the samples that have weight.
    """

    def __init__(self, part: Reduction | Chance, decisions: Decisions) -> None:
        self.part, self.term, self._decisions = part, part.term, decisions
        samples, support = part.samples, part.space.support
        self.is_complete = len(samples) <= _MOST_SAMPLES
        # Samples that are not in memory are read in their first chunk only.
        count = min(len(samples), ROWS) if samples.is_borrowed else len(samples)
        chosen: Any = slice(0, count, -(-count // _MOST_SAMPLES))
        self._weights = samples.weights[chosen]
        self._rows: Any = range(count)[chosen]
        if np.count_nonzero(self._weights) < len(self._weights):
            chosen = np.array(self._rows)[self._weights > 0]
            self._rows = chosen = chosen if len(chosen) else samples.weighted_rows[:_MOST_SAMPLES]
            self._weights = samples.weights[chosen]
        self.table: Floats = np.asarray(samples.table[chosen], float)
        if samples.is_borrowed:
            self.table = np.clip(self.table, support.lower, support.upper)
        # A sample may miss a condition of the support, on which the pieces may rest.
        self._precision = max(decisions.precision, samples.rounding * bool(support.links))

        columns = zip(self.term.ambiguity.symbols, self.table.T, strict=True)
        walk = FloatWalk({**decisions.values, **dict(columns)}, len(self.table))
        if isinstance(self.term, Probability):
            margins = walk.margin(self.term.body)
            if isinstance(part, Chance):  # its decisions tend to put samples exactly on the edge
                margins = margins - self.term.sense * decisions.noise
            values = np.heaviside(margins, 1.0)
        else:
            values = walk.value(self.term.body)
        if type(values) is not np.ndarray or not values.ndim:
            values = np.full(len(self.table), values, float)
        self.losses: Floats = values if self.term.sense > 0 else -values
        if (solved := walk.solved) is not None:
            self.is_complete &= len(solved) == len(self.table)
            self._rows = [self._rows[at] for at in solved]
            self.table, self._weights = self.table.take(solved, 0), self._weights.take(solved)
            self.losses = self.losses.take(solved)
            self._precision = max(self._precision, _SECOND_STAGE_PRECISION)

    def estimate(self) -> float:
        """The term under these samples alone. If they are all, the worst case is no better."""
        return self.term.sense * self._functional(self.losses)

    def enclosure(self) -> Enclosure:
        """What the samples prove about the term's value at the decisions."""
        if not self.is_complete:
            return Enclosure()
        decisions = self._decisions.as_solved()
        losses = [self._loss(row, decisions, self._precision) for row in range(len(self.table))]
        low, high = map(self._functional, np.array([loss.ends for loss in losses], float).T)
        found = Enclosure(
            Enclosure.around(low).low, Enclosure.around(math.inf if self.part.radius else high).high
        )
        return found if self.term.sense > 0 else -found

    def magnitude(self) -> float:
        """The size of the numbers from which a solver has worked out the term."""
        if isinstance(self.part, Chance):
            return 1.0
        support, radius = self.part.space.support, self.part.radius
        moves = np.abs(self.part.space.norm.unscaled(np.full((1, self.table.shape[1]), radius)))
        reaches = np.abs(self.table).max(axis=0) + moves[0]
        sizes: dict[Any, float] = dict(zip(support.variables, reaches.tolist(), strict=True))
        idle = self._decisions.noise / SOLVER_TOLERANCE
        sizes |= {v: abs(value) + idle for v, value in self._decisions.by_variable.items()}
        return self._compiled.integrand_magnitude(self.part, sizes)

    def check_pieces(self) -> None:
        if isinstance(self.part, Chance):
            return
        declared = self._integrand(self.losses)
        compiled = self._compiled.integrand(self.part)
        is_bound = any(p.overestimates for summand in self.part.summands for p in summand.pieces)
        if is_bound:
            compiled = np.where(compiled > declared, declared, compiled)
        gaps = np.abs(declared - compiled)
        # Beside a vast constant, floats may agree by chance.
        constant = max([abs(p.loss.constant) for s in self.part.summands for p in s.pieces])
        gap, size, lost = _largest(gaps), _largest(np.abs(declared)), CANCELLATION * constant
        if gap + lost <= _AGREEMENT * size < math.inf or (gap == size == 0 and lost <= _AGREEMENT):
            return
        compiled, tolerance = np.broadcast_to(compiled, gaps.shape), _AGREEMENT
        tolerance *= largest_finite(declared) or largest_finite(compiled)
        rounding = CANCELLATION * self._compiled.integrand_magnitude(self.part, {})
        if rounding > (bearable := _BEARABLE * tolerance + _AGREEMENT):
            self._check_cancellation(self.part, declared, bearable, rounding)
        tolerance += rounding
        # A second stage is infinite where the decisions miss its feasibility by a tolerance.
        doubts = np.flatnonzero(~(gaps <= tolerance) & (compiled < math.inf))
        # The largest gap first. Where floats gave none, samples at both ends.
        doubts = doubts[np.argsort(-gaps[doubts], kind="stable")]
        for row in doubts[spread(len(doubts), _MOST_DOUBTS)].tolist():
            loss = self._loss(row, self._decisions.as_given(self._precision), self._precision)
            integrand = Enclosure(*(self._integrand(float(end)) for end in loss.ends))
            if is_bound:
                integrand = Enclosure(integrand.low)
            if integrand.excludes(compiled[row], tolerance):
                raise self._mismatch(row, loss, float(compiled[row]))

    def _check_cancellation(
        self, reduction: Reduction, declared: Floats, bearable: float, rounding: float
    ) -> None:
        """Rounding excuses a gap only if the loss as written is as sensitive to its numbers.

        (x − c)·(u − c) is not, but it is multiplied out into terms of the size of c².
        """
        # The program's coefficients are rounded, but not their products with the decisions.
        decisions = {v: np.longdouble(value) for v, value in self._decisions.by_variable.items()}
        compiled = np.broadcast_to(self._at(decisions).integrand(reduction), declared.shape)
        gaps = np.abs(declared - compiled)
        row = int(np.where(gaps <= rounding, gaps, 0.0).argmax())
        if not bearable < gaps[row] <= rounding:
            return
        precision = self._precision if self._precision > PRECISION else CANCELLATION
        given = {s: Enclosure.around(v, precision) for s, v in self._decisions.values.items()}
        loss = self._loss(row, given, precision)
        integrand = Enclosure(*(self._integrand(float(end)) for end in loss.ends))
        if integrand.excludes(float(compiled[row]), bearable):
            raise SolveError(
                "a loss loses its digits far from the origin, so no value is reported.",
                where=self.term.body,
                because=f"multiplied out, it has terms of size {rounding / CANCELLATION:.2g} that "
                f"cancel, and leave an error of {float(gaps[row]):.2g}",
                remedy="measure from the offset: let a decision stand for x - c, and subtract c "
                "from the samples",
            )

    @cached_property
    def _threshold(self) -> float:
        """The pieces of a CVaR hold for any threshold. This one has losses on both sides."""
        mean = float(np.add.reduce(self.losses)) / len(self.losses)
        return mean if math.isfinite(mean) else 0.0

    @cached_property
    def _compiled(self) -> Compiled:
        return self._at(self._decisions.by_variable)

    def _at(self, decisions: Mapping[Any, Any]) -> Compiled:
        given = {**decisions, **at_rows(self.part.space.support, self.table)}
        if threshold := getattr(self.part, "threshold", None):
            given[threshold] = self._threshold
        return Compiled(given)

    def _integrand(self, losses: Any) -> Any:
        """What the pieces should come to. It increases with the loss."""
        term = self.term
        if not isinstance(term, MaxRisk):
            return losses
        alpha, mean_weight, tail_weight = _risk(term)
        if not getattr(self.part, "threshold", None):
            return (mean_weight + tail_weight) * losses
        threshold, slope = self._threshold, tail_weight / alpha
        tail = slope * np.maximum(losses - threshold, 0.0) + tail_weight * threshold
        return mean_weight * losses + tail

    def _functional(self, losses: Floats) -> float:
        if isinstance(self.term, WorstOutcome):
            return _largest(losses)
        weights = self._weights if self.is_complete else self._weights / self._weights.sum()
        mean = float(weights.dot(losses))
        if not isinstance(self.term, MaxRisk):
            return mean
        alpha, mean_weight, tail_weight = _risk(self.term)
        order = losses.argsort()[::-1]
        losses, weights = losses[order], weights[order]
        totals = weights.cumsum()
        last = min(int(totals.searchsorted(alpha)), len(totals) - 1)
        rest = alpha - float(totals[last - 1]) if last else alpha
        tail = float(weights[:last].dot(losses[:last])) + rest * float(losses[last])
        return mean_weight * mean + tail_weight * tail / alpha

    def _loss(self, row: int, decisions: dict[Any, Enclosure], precision: float) -> Enclosure:
        outcome = zip(self.term.ambiguity.symbols, self.table[row].tolist(), strict=True)
        given = {symbol: Enclosure.around(value, precision) for symbol, value in outcome}
        walk = IntervalWalk(decisions | given, precision)
        if isinstance(self.term, Probability):
            margin = or_unknown(walk.margin, self.term.body)
            found = Enclosure(float(margin.low > 0), float(margin.high >= 0))
        else:
            found = or_unknown(walk.value, self.term.body)
        return found if self.term.sense > 0 else -found

    def _mismatch(self, row: int, loss: Enclosure, integrand: float) -> Exception:
        sample, sense = self.part.samples.describe(int(self._rows[row])), self.term.sense
        if isinstance(self.term, Probability):
            written, compiled = ("inside" if v else "outside" for v in (loss.middle, integrand))
            because = f"{sample} is {written} it as written, and {compiled} it as compiled"
            return mismatch("an event was compiled wrongly", self.term.body, because)
        if isinstance(self.term, MaxRisk):
            alpha, mean_weight, tail_weight = _risk(self.term)
            excess = integrand - self._integrand(self._threshold)
            is_linear = not getattr(self.part, "threshold", None)
            slope = mean_weight + tail_weight * (1 if is_linear else (excess > 0) / alpha)
            integrand = self._threshold + excess / (slope or 1.0)
        because = (
            f"at {sample} it is {loss if sense > 0 else -loss} as written, "
            f"and {sense * integrand + 0.0:.9g} as compiled"
        )
        return mismatch("a loss was compiled wrongly", self.term.body, because)


def _risk(term: MaxRisk) -> tuple[float, float, float]:
    """Its alpha, and the weights of the mean and of the tail."""
    alpha, mean_weight, tail_weight = map(as_float, term.args[2:5])  # a family has one more
    return alpha, mean_weight, tail_weight


def _largest(values: Floats) -> float:
    """As `max`, with less overhead."""
    return float(values[values.argmax()])
