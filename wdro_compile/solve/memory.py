"""What one solve of a model leaves to the next, where only the data have changed."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from wdro_compile.analysis.model import Model
from wdro_compile.arrays import Floats
from wdro_compile.backends.session import Session
from wdro_compile.data.samples import Samples
from wdro_compile.language.terms import Ambiguity
from wdro_compile.pieces.piece import Options
from wdro_compile.reformulate.formulation import formulate
from wdro_compile.reformulate.structure import Formulation
from wdro_compile.solve.choice import Plan
from wdro_compile.solve.stand_ins import fingerprints, with_samples

_MOST_ALIGNED = 10_000  # more samples are decomposed, which needs no basis


@dataclass(eq=False)
class Memory:
    """
    Attributes:
        restarts: Whether more solves are to come, so that the solver is kept for its basis.
        formulations: With the support and without it.
        plans: Those that hold no samples, by template, method and numbers of samples.
        support_binds: Whether a try without the support has been in vain.
        fingerprints: Those of each ball's samples, in the order in which they were last solved.
        sessions: Idle ones. A solve takes one out, so that no two threads share it.
    """

    restarts: bool = False
    formulations: dict[bool, Formulation] = field(default_factory=dict)
    plans: dict[Hashable, Plan] = field(default_factory=dict)
    support_binds: bool = False
    fingerprints: dict[Ambiguity, Floats] = field(default_factory=dict)
    sessions: list[Session] = field(default_factory=list)

    def formulation(self, model: Model, support: bool = True) -> Formulation:
        if support not in self.formulations:
            options = Options(support=support, idle_bounds=False)
            self.formulations[support] = formulate(model, options)
        return replace(self.formulations[support], model=model)

    def aligned(self, model: Model) -> Model:
        """With the samples that the last solve had in their old places, so that its basis fits."""
        balls = {term.ambiguity: part.samples for term, part in model.reductions.items()}
        return with_samples(model, {s: self._reordered(ball, s) for ball, s in balls.items()})

    def _reordered(self, ball: Ambiguity, samples: Samples) -> Samples:
        if samples.is_borrowed or len(samples) > _MOST_ALIGNED:
            return samples
        new, order = fingerprints(samples.values), np.full(len(samples), -1)
        old = self.fingerprints.get(ball, new)[: len(new)]
        _, places, known = np.intersect1d(old, new, return_indices=True)
        order[places] = known
        order[order < 0] = np.delete(np.arange(len(new)), known)
        self.fingerprints[ball] = new[order]
        return Samples(samples.values[order], samples.weights[order])

    @contextmanager
    def session(self) -> Iterator[Session | None]:
        try:
            session = self.sessions.pop()
        except IndexError:
            session = Session()
        yield session if self.restarts else None
        self.sessions.append(session)

    def __reduce__(self) -> tuple[Any, ...]:
        return Memory, (self.restarts,)
