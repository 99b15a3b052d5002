"""The errors that the user reads for a flaw in curvature, or a probability with no program."""

from wdro_compile.algebra.curvature import Flaw
from wdro_compile.algebra.polynomial import WorstCase
from wdro_compile.errors import ModelError

_OPPOSITE = {
    "max_expectation": "min_expectation",
    "min_expectation": "max_expectation",
    "max_probability": "min_probability",
    "min_probability": "max_probability",
}


def refusal(what: str, flaw: Flaw, remedy: str) -> ModelError:
    """`remedy` serves where the flaw has none of its own."""
    if isinstance(flaw.culprit, WorstCase):
        return _wrong_direction(flaw.culprit)
    return ModelError(what, where=flaw.culprit, because=flaw.because, remedy=flaw.remedy or remedy)


def _wrong_direction(factor: WorstCase) -> ModelError:
    method = factor.term.method
    is_supremum = factor.term.sense > 0
    allowed = "minimised or bounded above" if is_supremum else "maximised or bounded below"
    other = _OPPOSITE.get(method)
    return ModelError(
        f"a {method} term can only be {allowed}.",
        where=factor,
        because="pushed the other way, or held equal to something, it makes the problem nonconvex",
        remedy=f"use ball.{other}(...), or reverse the direction"
        if other
        else "pass the negated profit as the loss, and minimise that or use ball.min_expectation",
    )


def not_representable(where: object, because: str) -> ModelError:
    return ModelError(
        "this probability depends on decisions in a way that has no exact finite program.",
        where=where,
        because=because,
        remedy="bound ball.max_cvar(wd.Max(excesses), alpha) by 0, which is convex and safe, or "
        "fix the decisions with wd.evaluate(term, at=...)",
    )
