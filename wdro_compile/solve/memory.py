"""What one solve of a model leaves to the next, where only the data have changed."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from wdro_compile.analysis.model import Model
from wdro_compile.backends.session import Session
from wdro_compile.pieces.piece import Options
from wdro_compile.reformulate.formulation import formulate
from wdro_compile.reformulate.structure import Formulation
from wdro_compile.solve.choice import Plan


@dataclass(eq=False)
class Memory:
    """
    Attributes:
        restarts: Whether more solves are to come, so that the solver is kept for its basis.
        formulations: With the support and without it.
        plans: Those that hold no samples, by template, method and numbers of samples.
        support_binds: Whether a try without the support has been in vain.
        sessions: Idle ones. A solve takes one out, so that no two threads share it.
    """

    restarts: bool = False
    formulations: dict[bool, Formulation] = field(default_factory=dict)
    plans: dict[Hashable, Plan] = field(default_factory=dict)
    support_binds: bool = False
    sessions: list[Session] = field(default_factory=list)

    def formulation(self, model: Model, support: bool = True) -> Formulation:
        if support not in self.formulations:
            options = Options(support=support, idle_bounds=False)
            self.formulations[support] = formulate(model, options)
        return replace(self.formulations[support], model=model)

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
