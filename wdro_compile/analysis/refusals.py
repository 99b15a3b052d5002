"""The errors that the user reads for a flaw in curvature, or a probability with no program."""

from dataclasses import replace

from wdro_compile.algebra.curvature import PRODUCT_OF_UNCERTAIN, Flaw
from wdro_compile.algebra.polynomial import WorstCase
from wdro_compile.errors import ModelError, Text, spoken

_OPPOSITE = {
    "max_expectation": "if it holds a profit, the worst case is ball.min_expectation(...)",
    "min_expectation": "if it holds a cost, the worst case is ball.max_expectation(...)",
    "max_probability": "if the event is desired, the worst case is ball.min_probability(...)",
    "min_probability": "if the event is feared, the worst case is ball.max_probability(...)",
}
_BOUND_IT = (
    "compare it with a number alpha in a constraint of its own, or require the safe "
    "ball.max_cvar(excess, alpha) <= 0, and solve for several alphas"
)
BOUND_THE_CVAR = (
    "write the unsafe outcomes as excess > 0, with wd.Max for several, and require "
    "ball.max_cvar(excess, alpha) <= 0, which is convex and safe"
)


def refusal(what: Text, flaw: Flaw, remedy: Text) -> ModelError:
    """`remedy` serves where the flaw has none of its own."""
    if isinstance(flaw.culprit, WorstCase):
        return _wrong_direction(flaw.culprit, flaw.remedy)
    return ModelError(what, where=flaw.culprit, because=flaw.because, remedy=flaw.remedy or remedy)


def outside_a_loss(flaw: Flaw) -> Flaw:
    """The flaw without the advice to sample a product, which serves only in a loss."""
    if (flaw.because, flaw.remedy) != PRODUCT_OF_UNCERTAIN:
        return flaw
    return replace(
        flaw, because="it multiplies symbols, and is no part of a convex form", remedy=""
    )


def _wrong_direction(factor: WorstCase, remedy: Text) -> ModelError:
    method = factor.term.method
    is_supremum = factor.term.sense > 0
    allowed = "minimised or bounded above" if is_supremum else "maximised or bounded below"
    opposite = _OPPOSITE.get(
        method, f"for the worst outcomes of a profit, write -ball.{method}(-profit, ...)"
    )
    return ModelError(
        f"a {method} term can only be {allowed}.",
        where=factor,
        because="pushed the other way, or held equal to something, it makes the problem nonconvex",
        remedy=remedy
        or f"{opposite}; otherwise check its sign, or take it out of any function around it",
    )


def not_representable(where: object, because: Text, remedy: Text = _BOUND_IT) -> ModelError:
    return ModelError(
        "this probability depends on decisions in a way that has no exact finite program.",
        where=where,
        because=because,
        remedy=lambda: f"{spoken(remedy)}; or fix the decisions with wd.evaluate(term, at=...)",
    )
