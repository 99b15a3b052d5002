"""Decide which kind of piece an expression is, or refuse it with the reason."""

import math
from dataclasses import replace

import numpy as np

from wdro_compile.algebra.atom import CONCAVE, CONVEX, Application
from wdro_compile.algebra.curvature import Flaw, flaw
from wdro_compile.algebra.polynomial import DECISION, FIXED, UNCERTAIN, Factor, Polynomial
from wdro_compile.algebra.region import Region
from wdro_compile.analysis.enumeration import second_stages
from wdro_compile.analysis.lipschitz import NotLipschitz, modulus
from wdro_compile.analysis.refusals import refusal
from wdro_compile.analysis.slopes import has_second_stage, has_separation, is_polyhedral
from wdro_compile.atoms.quadratic import squared_parts
from wdro_compile.atoms.quadratic_terms import separated
from wdro_compile.atoms.second_stage import CostRecourse, RightHandRecourse
from wdro_compile.errors import ModelError, spoken
from wdro_compile.pieces.concave import ConcavePiece
from wdro_compile.pieces.convex import ConvexPiece
from wdro_compile.pieces.lipschitz import LipschitzPiece
from wdro_compile.pieces.piece import Piece
from wdro_compile.pieces.saddle import SaddlePiece, saddles_in
from wdro_compile.transport.space import Space

_OWN_TERM = "give each part a term of its own, as the sum of their worst cases is a safe bound"


def check_convex_in_decisions(loss: Polynomial, region: Region, is_profit: bool) -> None:
    if found := flaw(loss, CONVEX, DECISION, region):
        if is_profit:
            raise refusal(
                "the profit is not concave in the decisions.",
                _for_negated(found),
                "if this is a cost, negate it, or minimise ball.max_expectation(...)",
            )
        raise refusal(
            "the loss is not convex in the decisions.",
            found,
            "if this is revenue, negate it, or maximise ball.min_expectation(...)",
        )


def classified(loss: Polynomial, space: Space, is_profit: bool) -> Piece:
    """The piece that `loss` is. With `is_profit`, the user wrote its negative."""
    check_convex_in_decisions(loss, space.region, is_profit)
    # In (x − ξ)² − 2·ξ², only multiplying out shows that no convex square of ξ is left.
    apart = separated(loss)
    if apart is not loss and not _has_convex_square(apart):
        loss = apart
    if _adds_second_stages(loss, space, is_profit):
        return ConvexPiece(loss)
    not_concave = flaw(loss, CONCAVE, UNCERTAIN, space.region)
    if not_concave is None:
        return SaddlePiece(loss) if saddles_in(loss) else ConcavePiece(loss)
    not_convex = flaw(loss, CONVEX, UNCERTAIN, space.region)
    if not_convex is not None:
        is_more_telling = not_concave.is_reversed and not not_convex.is_reversed
        found = not_convex if is_more_telling else not_concave
        raise refusal(
            f"the {'negated profit' if is_profit else 'loss'} is neither a maximum of pieces that "
            "are concave in the uncertain quantities, nor convex in them.",
            found,
            lambda: (
                f"it is added to `{not_convex.culprit}`, which bends the other way; "
                f"{_chords(found.culprit)}"
            ),
        )
    is_plain = space.order == 1 and space.support.is_whole_space and not has_second_stage(loss)
    if is_polyhedral(loss) or (not is_plain and has_separation(loss, space)):
        return ConvexPiece(loss)
    try:
        steepness, is_exact = modulus(loss, space)
    except NotLipschitz as error:
        raise _too_steep(error.application, loss, space) from None
    if space.order != 1:
        raise ModelError(
            f"a curved convex loss needs a ball of order 1, not {space.order:g}.",
            where=not_concave.culprit,
            because="its worst case is known exactly only for order 1 (Theorem 6.3)",
            remedy=lambda: (
                f"{_chords(not_concave.culprit)}; or use order=1, whose ball contains this one"
            ),
        )
    for rate in steepness:
        if found_flaw := flaw(rate.rate, CONVEX, DECISION, space.decisions):
            raise refusal(
                "the Lipschitz modulus of the loss is not convex in the decisions.",
                found_flaw,
                lambda: _chords(not_concave.culprit),
            )
    return LipschitzPiece(loss, steepness, caveat(not_concave.culprit, is_exact, space))


def _chords(culprit: Factor | Polynomial) -> str:
    is_concave = isinstance(culprit, Application) and culprit.atom.curvature == CONCAVE
    return (
        f"approximate `{culprit}` by wd.{'Min' if is_concave else 'Max'} of affine pieces: chords "
        "that span a bounded support err on the safe side, and tangents do not"
    )


def _has_convex_square(loss: Polynomial) -> bool:
    alone = ((m[0], c) for m, c in loss.terms.items() if len(m) == 1 and m[0].roles == UNCERTAIN)
    return any(c > 0 and squared_parts(factor) for factor, c in alone)


def _for_negated(found: Flaw) -> Flaw:
    if not found.is_reversed:
        return found
    words = "a concave function", "a convex function"
    return replace(found, because=lambda: spoken(found.because).replace(*words))


def caveat(culprit: object, is_exact: bool, space: Space) -> str | None:
    if not space.support.is_whole_space:
        return f"`{culprit}` is convex, and Theorem 6.3 ignores the support"
    if not is_exact:
        return f"the Lipschitz modulus of `{culprit}` in this norm is known only by a bound"
    return None


def _adds_second_stages(loss: Polynomial, space: Space, is_profit: bool) -> bool:
    """Whether it is second stages with uncertain right-hand sides, plus a concave function."""
    stages, rest = second_stages(loss, space.region)
    wrong = flaw(rest, CONCAVE, UNCERTAIN, space.region) if stages else None
    if wrong and flaw(rest, CONVEX, UNCERTAIN, space.region):
        raise refusal(
            "what is added to a second stage is neither concave nor convex in the uncertain "
            "quantities.",
            _for_negated(wrong) if is_profit else wrong,
            lambda: f"{_OWN_TERM}; or {_chords(wrong.culprit)}",
        )
    return bool(stages) and not wrong


def _too_steep(application: Application, loss: Polynomial, space: Space) -> ModelError:
    atom = application.atom
    if isinstance(atom, CostRecourse) and atom.stage.is_dual and application.roles & FIXED:
        return ModelError(
            "a second stage has uncertain right-hand sides, and costs that vary with the sample.",
            where=application,
            because="its worst case would need the dual vertices of each sample's own program",
            remedy="fix the costs at their least favourable values, which is safe",
        )
    if isinstance(atom, CostRecourse | RightHandRecourse):
        return ModelError(
            "a second stage stands where its worst case has no finite program.",
            where=application,
            because="its cost counts in your favour, or it is inside a curved function",
            remedy="add it to a loss or subtract it from a profit, outside any curved function; "
            "for a second stage that earns, let it minimise the negated earnings",
        )
    reach = space.region.range(atom.curvature * Polynomial.of(application), tight=True).high
    arguments = [space.region.range(argument, tight=True) for argument in application.arguments]
    nearest_zero = [np.array([np.clip(0.0, low, high)]) for low, high in arguments]
    # Only the range of an affine form is sharp, and only a finite order reaches all of it.
    is_reached = space.order < math.inf and all(a.is_affine() for a in application.arguments)
    has_pole = not np.isfinite(atom.at(nearest_zero)[0])
    moving = map(Polynomial.of, Polynomial.of(application).variables(UNCERTAIN))
    is_unbounded = any(space.region.range(v, tight=True).magnitude.high == math.inf for v in moving)
    outgrows = is_unbounded and atom.growth > space.order
    if reach < math.inf or not (is_reached if has_pole else outgrows):
        return _not_certified(application, space, is_unbounded)
    if has_pole:
        cause, cure = "has a pole on the support", "keep the pole out of the support"
    else:
        cause = "grows faster than the cost of transport, and no support stops it"
        cure = "bound the support"
    remedy = f"{cure}, and {_chords(application)}"
    if squared_parts(application):
        remedy = f"for a quadratic loss, use order=2; otherwise {remedy}"
    unless = ", unless the decisions make it vanish" if loss.roles & DECISION else ""
    return ModelError(
        f"the worst case is infinite{unless}.",
        where=application,
        because=f"this {atom.name} {cause}",
        remedy=remedy,
    )


def _not_certified(application: Application, space: Space, is_unbounded: bool) -> ModelError:
    """The error for a convex loss whose worst case may be finite, but has no finite program."""
    chords = _chords(application)
    remedy = (
        f"bound the support, and {chords}" if is_unbounded and space.order < math.inf else chords
    )
    is_square = bool(squared_parts(application))
    if is_square and space.order == 2:
        because = (
            "at order 2 it is known for squares of affine forms and of their positive parts, and "
            "this loss squares something else, or adds another curved function to them"
        )
        remedy = f"{_OWN_TERM}; or {remedy}"
    elif not space.support.is_whole_space:
        because = "maximising a curved convex function over a support is not a convex problem"
    else:
        because = f"at order {space.order:g} no finite program is known for this function"
    if is_square and space.order > 2:
        remedy += "; or, for a quadratic loss, use order=2, which is safe"
    return ModelError(
        "a convex loss has no global Lipschitz modulus, so its worst case cannot be certified.",
        where=application,
        because=because,
        remedy=remedy,
    )
