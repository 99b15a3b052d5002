"""Choose the method that solves a model."""

from wdro_compile.analysis.model import Model
from wdro_compile.backends.solution import Settings
from wdro_compile.errors import ModelError
from wdro_compile.solve import direct
from wdro_compile.solve.outcome import Outcome

METHODS = ("auto", "direct")


def solve(model: Model, settings: Settings, method: str = "auto") -> Outcome:
    if method not in METHODS:
        raise ModelError(
            "there is no such method.", where=f"method={method!r}", remedy=f"pass one of {METHODS}"
        )
    return direct.solve(model, settings)
