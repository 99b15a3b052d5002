"""Turn second stages with uncertain right-hand sides into affine pieces (Corollary 5.4 ii).

Each vertex θ of the dual polyhedron gives the piece θ·r(x, ξ). Each extreme ray ρ gives the
requirement ρ·r(x, ξ) ≤ 0, under which the second stage is feasible.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from wdro_compile.algebra.polynomial import UNCERTAIN, Polynomial, product
from wdro_compile.algebra.region import Region
from wdro_compile.analysis.products import advising, multiplied_out
from wdro_compile.arrays import Floats
from wdro_compile.atoms.second_stage import RightHandRecourse
from wdro_compile.ceilings import limits
from wdro_compile.conic.vertices import vertices_and_rays
from wdro_compile.errors import ModelError
from wdro_compile.pieces.concave import ConcavePiece
from wdro_compile.pieces.piece import Piece, Summand
from wdro_compile.pieces.recourse import RecourseBlock, RecoursePiece, open_recourse
from wdro_compile.tolerances import DECISION_ACCURACY, tolerance
from wdro_compile.transport.space import Space

_FEW = 200  # more pieces than this are better generated on demand
_CANCELLED = 1e-11  # of a slope's terms, whose multipliers are themselves computed


def enumerated(summand: Summand, space: Space, everything: bool = False) -> Summand:
    """The summand with its second stages written out: all, or those not better left to `solve`."""
    written: dict[Piece, list[Piece]] = {}
    requirements = dict.fromkeys(summand.requirements)
    for piece in open_recourse(summand):
        if not (everything or _is_due(piece, summand, space)):
            continue
        addends = [[piece.rest]]
        for block in piece.blocks:
            found = _generators(block.atom, limits.vertices)
            if found is None:
                raise _too_many(block, _on_demand(piece, summand, space))
            options = _undominated([weighted(block.rhs, v) for v in found[0]], space.region)
            addends.append([block.scale * option for option in options])
            requirements |= dict.fromkeys(
                requirement(block.rhs, ray, space.region) for ray in found[1]
            )
        with advising(partial(_on_demand, piece, summand, space)):
            losses = multiplied_out(
                addends, lambda: "its second stages share symbols, the support, the norm or a CVaR"
            )
        written[piece] = [*map(ConcavePiece, dict.fromkeys(losses))]
    needed = (excess for excess in requirements if space.region.range(excess).high > 0)
    return replace(summand.replacing(written), requirements=tuple(needed))


def weighted(rhs: Sequence[Polynomial], multipliers: Floats) -> Polynomial:
    parts = [weight * side for weight, side in zip(multipliers.tolist(), rhs, strict=True)]
    constant = Polynomial.sum(Polynomial.of(part.constant) for part in parts)
    return Polynomial.sum((part.varying for part in parts), _CANCELLED) + constant


def requirement(rhs: Sequence[Polynomial], ray: Floats, region: Region | None = None) -> Polynomial:
    """What must not be positive anywhere on the support."""
    excess = weighted(rhs, ray)
    if excess.roles & ~UNCERTAIN:
        return excess
    size = np.abs(ray) @ [abs(side.constant) for side in rhs]
    low, high = (region or Region()).range(excess)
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
    rivals = np.argsort(np.abs(table).max(axis=1), kind="stable")[:_FEW]
    is_kept = np.ones(len(options), bool)
    for at in reversed(range(len(options))):
        leads = table[at] - table[rivals[is_kept[rivals] & (rivals != at)]]
        ends = np.where(leads > 0, high, np.where(leads < 0, low, 0.0))
        is_kept[at] = not ((leads * ends).sum(axis=1) <= 0).any()
    return list(itertools.compress(options, is_kept))


def obstacles(coordinates: Sequence[int], space: Space) -> list[str]:
    """What a ball lacks for the worst outcome of a sample to be a corner of the box around it."""
    needs = {
        "order 1": space.order == 1,
        "the 1-norm": space.norm.on(tuple(coordinates)).is_weighted_sum,
        "a support of bounds only": not space.support.around(coordinates)[1],
    }
    return [need for need, is_met in needs.items() if not is_met]


def _can_generate(piece: RecoursePiece, summand: Summand, space: Space) -> bool:
    return not obstacles(summand.coordinates, space) and piece.rest.is_affine(UNCERTAIN)


def _is_due(piece: RecoursePiece, summand: Summand, space: Space) -> bool:
    if not _can_generate(piece, summand, space):
        return True
    most = min(_FEW, limits.vertices, limits.pieces)
    found = (_generators(block.atom, most) for block in piece.blocks)
    return math.prod(most + 1 if pair is None else len(pair[0]) for pair in found) <= most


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


def _on_demand(piece: RecoursePiece, summand: Summand, space: Space) -> str:
    """How to have the pieces generated, in place of written out."""
    if _can_generate(piece, summand, space):
        return "call problem.solve() with its default method, which generates only those it needs"
    changes = obstacles(summand.coordinates, space)
    if not piece.rest.is_affine(UNCERTAIN):
        changes.append("a term of their own for the curved parts of the loss")
    return f"solve() generates only those that it needs if you can accept {' and '.join(changes)}"


def _too_many(block: RecourseBlock, remedy: str) -> ModelError:
    return ModelError(
        f"the second stage has more than {limits.vertices:,} dual vertices to write out.",
        where=block.application,
        because="the finite program has a piece for each",
        remedy=f"{remedy}; or raise wd.limits.vertices",
    )
