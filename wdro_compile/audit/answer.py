"""Audit a whole answer: its terms, its constraints and its objective."""

from typing import Any
from weakref import WeakSet

import numpy as np

from wdro_compile.analysis.arrays.indexing import naming_entries
from wdro_compile.analysis.model import Model
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.audit.arrays import check_arrays
from wdro_compile.audit.decisions import Decisions
from wdro_compile.audit.losses import SampledTerm
from wdro_compile.audit.sets import check_event, check_support
from wdro_compile.audit.statement import Statement
from wdro_compile.errors import WdroError
from wdro_compile.language.terms import Probability
from wdro_compile.solve.outcome import Outcome

# Supports and events hold no decisions, so one check of each is enough.
_passed: WeakSet[Any] = WeakSet()


def audit(model: Model, outcome: Outcome, with_terms: bool = True) -> None:
    """Raise `SolveError` if the declared expressions contradict the answer or the compiled ones.

    Args:
        with_terms: False leaves out the samples, where the same pieces pass at another radius.
    """
    if outcome.objective is None:
        return
    try:
        _audit(model, outcome, with_terms)
    except WdroError:
        with naming_entries(model.indexing):
            raise


def _audit(model: Model, outcome: Outcome, with_terms: bool) -> None:
    decisions = Decisions(model, outcome)
    decisions.check_assumptions()
    with np.errstate(all="ignore"):
        check_arrays(model, outcome, decisions)
        terms = [SampledTerm(part, decisions) for part in model.parts if with_terms]
        for sampled in terms:
            sampled.check_pieces()
            _check_sets(sampled, model)
        statement = Statement(model, decisions, terms)
        for relation, compiled in zip(
            model.declaration.constraints, model.constraints, strict=True
        ):
            statement.check_constraint(relation, compiled)
        if with_terms:
            statement.check_objective(model, outcome)


def _check_sets(sampled: SampledTerm, model: Model) -> None:
    part = sampled.part
    if not part.radius:  # nothing moves, so only the samples matter
        return
    if part.space.support not in _passed:
        check_support(sampled)
        _passed.add(part.space.support)
    is_event = isinstance(part.term, Probability)
    if is_event and isinstance(part, Reduction) and part.summands[0] not in _passed:
        check_event(sampled, part, model.declaration.fixed)
        _passed.add(part.summands[0])
