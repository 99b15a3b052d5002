"""List the pieces of a convex loss: multiply out its maxima, and enumerate its second stages.

Each vertex θ of a second stage's dual polyhedron gives the piece θ·r(x, ξ) (Corollary 5.4 ii). Each
extreme ray ρ gives the requirement ρ·r(x, ξ) ≤ 0, under which the second stage is feasible.
"""

import itertools
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wdro_compile.algebra.atom import Application
from wdro_compile.algebra.polynomial import UNCERTAIN, Polynomial, product
from wdro_compile.algebra.region import Region
from wdro_compile.analysis.products import TooManyPieces, allowed, check_count, multiplied_out
from wdro_compile.analysis.splitting import Splitter
from wdro_compile.arrays import Floats
from wdro_compile.atoms.second_stage import RightHandRecourse
from wdro_compile.ceilings import limits
from wdro_compile.conic.vertices import vertices_and_rays
from wdro_compile.tolerances import DECISION_ACCURACY, tolerance

_RIVALS = 200
_CANCELLED = 1e-11  # of a slope's terms, whose multipliers are themselves computed


class Listing(NamedTuple):
    """The loss is the largest of `losses` where no requirement is positive, and else infinite."""

    losses: list[Polynomial]
    requirements: list[Polynomial]


def listing(loss: Polynomial, region: Region, reason: Callable[[], str]) -> Listing:
    """Raises `TooManyPieces` where they exceed what is `allowed`."""
    losses, requirements = dict[Polynomial, None](), dict[Polynomial, None]()
    for piece in Splitter(region).pieces(loss, reason):
        stages, rest = second_stages(piece, region)
        addends = [[rest]]
        for stage, scale in stages.items():
            assert isinstance(stage.atom, RightHandRecourse)
            found = _generators(stage.atom, allowed(limits.vertices))
            if found is None:
                raise _too_many(stage)
            options = _undominated([_weighted(stage.arguments, v) for v in found[0]], region)
            addends.append([scale * option for option in options])
            requirements |= {_requirement(stage.arguments, ray, region): None for ray in found[1]}
        losses |= dict.fromkeys(multiplied_out(addends, reason) if stages else [piece])
        if stages:
            check_count(len(losses), reason)
    return Listing([*losses], [excess for excess in requirements if region.range(excess).high > 0])


def second_stages(
    loss: Polynomial, region: Region
) -> tuple[dict[Application, Polynomial], Polynomial]:
    """Those with uncertain right-hand sides that the loss adds, their factors, and the rest."""
    stages, rest = {}, []
    for active, scale in loss.grouped(UNCERTAIN).items():
        stage = active[0] if len(active) == 1 else None
        if (
            isinstance(stage, Application)
            and isinstance(stage.atom, RightHandRecourse)
            and region.sign(scale) > 0
            and all(side.is_affine(UNCERTAIN) for side in stage.arguments)
        ):
            stages[stage] = scale
        else:
            rest.append(scale * product(active))
    return stages, Polynomial.sum(rest) if stages else loss


def _weighted(rhs: Sequence[Polynomial], multipliers: Floats) -> Polynomial:
    parts = [weight * side for weight, side in zip(multipliers.tolist(), rhs, strict=True)]
    constant = Polynomial.sum(Polynomial.of(part.constant) for part in parts)
    return Polynomial.sum((part.varying for part in parts), _CANCELLED) + constant


def _requirement(rhs: Sequence[Polynomial], ray: Floats, region: Region) -> Polynomial:
    """What must not be positive anywhere on the support."""
    excess = _weighted(rhs, ray)
    if excess.roles & ~UNCERTAIN:
        return excess
    size = np.abs(ray) @ [abs(side.constant) for side in rhs]
    low, high = region.range(excess)
    return excess - float(tolerance(DECISION_ACCURACY, size, high - low))


def _undominated(options: list[Polynomial], region: Region) -> list[Polynomial]:
    """The options without those that another one exceeds throughout the region.

    A vast penalty or capacity that never comes into play then leaves no vast number in the program.
    """
    monomials = list(dict.fromkeys(m for option in options for m in option.terms))
    if not monomials:
        return options
    table = np.array([[option.terms.get(m, 0.0) for m in monomials] for option in options])
    low, high = np.transpose([region.range(product(m)) for m in monomials])
    rivals = np.argsort(np.abs(table).max(axis=1), kind="stable")[:_RIVALS]
    is_kept = np.ones(len(options), bool)
    for at in reversed(range(len(options))):
        leads = table[at] - table[rivals[is_kept[rivals] & (rivals != at)]]
        ends = np.where(leads > 0, high, np.where(leads < 0, low, 0.0))
        is_kept[at] = not ((leads * ends).sum(axis=1) <= 0).any()
    return list(itertools.compress(options, is_kept))


@lru_cache(maxsize=64)
def _generators(atom: RightHandRecourse, most: int) -> tuple[Floats, Floats] | None:
    family = atom.stage.family
    signs = -np.eye(len(family.is_equality))[~family.is_equality]
    return vertices_and_rays(
        np.vstack([family.matrix.T, signs]),
        np.r_[atom.costs, np.zeros(len(signs))],
        np.r_[~family.is_nonnegative, np.zeros(len(signs), bool)],
        most,
    )


def _too_many(stage: Application) -> TooManyPieces:
    return TooManyPieces(
        f"the second stage has more than {limits.vertices:,} dual vertices to write out.",
        where=stage,
        because="the finite program has a piece for each",
        remedy="raise wd.limits.vertices",
    )
