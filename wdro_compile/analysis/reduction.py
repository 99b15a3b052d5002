"""Reduce any term to one shape: the worst-case expectation of a sum of maxima of pieces."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.polynomial import DECISION, Polynomial, Variable
from wdro_compile.analysis.affine_rules import affine_summands
from wdro_compile.analysis.coefficients import CoefficientReader
from wdro_compile.analysis.conditional_events import conditional_event_pieces
from wdro_compile.analysis.conditioning import conditional_summands, holds_restricted
from wdro_compile.analysis.domain import check_domain
from wdro_compile.analysis.events import event_pieces, indicator, read_event
from wdro_compile.analysis.integrand import integrand, new_threshold
from wdro_compile.analysis.reader import Reader
from wdro_compile.analysis.refusals import not_representable
from wdro_compile.analysis.setting import Setting
from wdro_compile.analysis.summands import outcome_summand, sample_summands, summands
from wdro_compile.analysis.vanished import with_barriers
from wdro_compile.arrays import Floats
from wdro_compile.data.samples import Samples
from wdro_compile.errors import ModelError
from wdro_compile.language.terms import MaxRisk, Probability, Term, WorstOutcome
from wdro_compile.pieces.piece import Summand
from wdro_compile.transport.space import Space


@dataclass(frozen=True, eq=False)
class Reduction(Setting):
    """A term is `term.sense` times the supremum of the expected sum of `summands`.

    Attributes:
        loss: What the functional is taken of: the loss, the negated profit, or an indicator.
    """

    loss: Polynomial
    summands: tuple[Summand, ...]

    @cached_property
    def caveats(self) -> list[str]:
        """Why the reduction only bounds the term. It is exact where there are none."""
        pieces = (piece for summand in self.summands for piece in summand.pieces)
        found = [*dict.fromkeys(c for piece in pieces for c in piece.caveats(self.samples))]
        return (
            found
            or ["wd.affine_bound was asked for, though no rule was needed"] * self.term.is_bound
        )


def reduced(term: Term, reader: Reader, space: Space, samples: Samples, radius: float) -> Reduction:
    """Analyse a term, with a reader that knows the symbols of its ball as uncertain."""
    threshold = None
    if isinstance(term, Probability):
        loss, found = _probability_summands(term, reader, space, radius)
    else:
        if restricted := space.discrete.coordinates:
            data = space.discrete.fixed if radius else restricted
            reader = CoefficientReader(reader, space, samples, data)
        loss = term.sense * reader.finite(term.body)
        _refuse_nested_terms(term, reader)
        confined = loss
        if radius:
            confined = with_barriers(term.sense * reader.with_domains(term.body), space.region)
        try:
            threshold, found = _loss_summands(term, confined, space, radius, samples)
        except ModelError:
            if confined == loss:
                raise
            # Then no program over the decisions has a value that this one should agree with.
            threshold, found = _loss_summands(term, loss, space, radius, samples)
    reduction = Reduction(term, space, samples, radius, threshold, loss, found)
    check_defined(reduction)
    return reduction


def functional(term: Term, losses: Floats, probabilities: Floats) -> float:
    """The expectation, or the mean and CVaR, that the term takes of these values of its loss."""
    if isinstance(term, WorstOutcome):
        return float(losses[probabilities > 0].max())
    mean = float(probabilities @ losses)
    if not isinstance(term, MaxRisk):
        return mean
    order = np.argsort(-losses)
    tail = np.diff(np.minimum(np.cumsum(probabilities[order]), term.alpha), prepend=0.0)
    return term.mean_weight * mean + term.tail_weight * float(tail @ losses[order]) / term.alpha


def check_defined(reduction: Reduction) -> None:
    """Refuse a sample at which the loss has no value."""
    variables = reduction.space.support.variables
    check_domain(reduction.loss, reduction.summands, variables, reduction.samples)


def _loss_summands(
    term: Term, loss: Polynomial, space: Space, radius: float, samples: Samples
) -> tuple[Variable | None, tuple[Summand, ...]]:
    threshold = new_threshold(term)
    if radius and holds_restricted(loss, space):
        setting = Setting(term, space, samples, radius, threshold)
        return threshold, conditional_summands(integrand(term, loss, threshold), setting)
    if isinstance(term, WorstOutcome):
        return None, (outcome_summand(loss, space, radius),)
    loss, is_profit = integrand(term, loss, threshold), term.sense < 0
    if radius and term.is_bound:
        return threshold, affine_summands(loss, space, is_profit, len(samples))
    return threshold, (summands if radius else sample_summands)(loss, space, is_profit)


def _probability_summands(
    term: Term, reader: Reader, space: Space, radius: float
) -> tuple[Polynomial, tuple[Summand, ...]]:
    # The least probability of an event is 1 minus the largest of its complement.
    event = read_event(term.body, reader, is_negated=term.sense < 0)
    _refuse_nested_terms(term, reader)
    for condition in event.conditions():
        if condition.slack.roles & DECISION:
            raise not_representable(
                term, "only a constraint that compares this probability with a number can hold it"
            )
    outside = min(term.sense, 0)
    loss = indicator(event, space.support.variables) + outside
    if not radius:
        return loss, sample_summands(loss, space, is_profit=False)
    coordinates = tuple(range(len(space.support.variables)))
    support = term.ambiguity.support
    strict = (relation for relation in support if isinstance(relation, sp.Lt | sp.Gt))
    open_sides = [side for relation in strict for side in reader.conditions(relation)]
    is_mixed = any(holds_restricted(condition.slack, space) for condition in event.conditions())
    pieces = conditional_event_pieces if is_mixed else event_pieces
    return loss, (Summand(coordinates, pieces(event, outside, space, open_sides, radius)),)


def _refuse_nested_terms(term: Any, reader: Reader) -> None:
    if reader.terms:
        raise ModelError(
            "a worst-case term stands inside another.",
            where=term,
            remedy="use a new decision in its place, and constrain that to be at least an inner "
            "max_ term, or at most an inner min_ term",
        )
