"""Choose the method that solves a model."""

from wdro_compile.analysis.model import Model
from wdro_compile.backends.solution import Settings
from wdro_compile.errors import ModelError
from wdro_compile.solve import direct, generation
from wdro_compile.solve.chance_check import check_chances
from wdro_compile.solve.outcome import Outcome

METHODS = ("auto", "direct")


def solve(model: Model, settings: Settings, method: str = "auto") -> Outcome:
    if method not in METHODS:
        raise ModelError(
            "there is no such method.", where=f"method={method!r}", remedy=f"pass one of {METHODS}"
        )
    if model.has_open_recourse:
        outcome = generation.solve(model, settings)[0]
    else:
        outcome = direct.solved(model, settings).outcome()
    check_chances(model, outcome)
    return outcome


def explicit(model: Model) -> Model:
    """A model with the same outcome whose pieces are all written out."""
    return generation.solve(model, Settings())[1] if model.has_open_recourse else model
