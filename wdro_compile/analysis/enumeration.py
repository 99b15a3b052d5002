"""Turn second stages with uncertain right-hand sides into affine pieces (Corollary 5.4 ii).

Each vertex θ of the dual polyhedron gives the piece θ·r(x, ξ). Each extreme ray ρ gives the
requirement ρ·r(x, ξ) ≤ 0, under which the second stage is feasible.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from wdro_compile.algebra.polynomial import UNCERTAIN, Polynomial
from wdro_compile.analysis.pieces import ConcavePiece, Piece, RecourseBlock, RecoursePiece, Stage
from wdro_compile.analysis.products import multiplied_out
from wdro_compile.analysis.space import Space
from wdro_compile.arrays import Floats
from wdro_compile.atoms.second_stage import RightHandRecourse
from wdro_compile.ceilings import limits
from wdro_compile.conic.vertices import vertices_and_rays
from wdro_compile.errors import ModelError

_FEW = 200  # more pieces than this are better generated on demand
_FEASIBLE = 1e-7  # by which fixed decisions, as a solver returns them, may miss a requirement


def enumerated(stage: Stage, space: Space, everything: bool = False) -> Stage:
    """The stage with its second stages written out: all, or those not better left to `solve`."""
    pieces: list[Piece] = []
    requirements = dict.fromkeys(stage.requirements)
    for piece in stage.pieces:
        if not isinstance(piece, RecoursePiece) or not (everything or _is_due(piece, stage, space)):
            pieces.append(piece)
            continue
        summands = [[piece.rest]]
        for block in piece.blocks:
            found = _generators(block.atom, limits.vertices)
            if found is None:
                raise _too_many(block, _can_generate(piece, stage, space))
            summands.append([block.scale * weighted(block.rhs, vertex) for vertex in found[0]])
            requirements |= dict.fromkeys(requirement(block.rhs, ray) for ray in found[1])
        losses = multiplied_out(
            summands,
            lambda: "its second stages share symbols, the support, the norm or a CVaR",
        )
        pieces += map(ConcavePiece, dict.fromkeys(losses))
    needed = (excess for excess in requirements if space.region.range(excess).high > 0)
    return replace(stage, pieces=tuple(pieces), requirements=tuple(needed))


def weighted(rhs: Sequence[Polynomial], multipliers: Floats) -> Polynomial:
    parts = (weight * side for weight, side in zip(multipliers.tolist(), rhs, strict=True))
    return Polynomial.sum(parts, rounding=1e-11)


def requirement(rhs: Sequence[Polynomial], ray: Floats) -> Polynomial:
    """What must not be positive anywhere on the support."""
    excess = weighted(rhs, ray)
    if excess.roles & ~UNCERTAIN:
        return excess
    return excess - _FEASIBLE * float(np.abs(ray) @ [abs(side.constant) for side in rhs])


def _can_generate(piece: RecoursePiece, stage: Stage, space: Space) -> bool:
    """Whether the worst outcome for a sample is a corner of the box around it."""
    is_box = not space.support.around(stage.coordinates)[1]
    is_one_norm = space.order == 1 and space.norm.on(stage.coordinates).is_weighted_sum
    return is_box and is_one_norm and piece.rest.is_affine(UNCERTAIN)


def _is_due(piece: RecoursePiece, stage: Stage, space: Space) -> bool:
    if not _can_generate(piece, stage, space):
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


def _too_many(block: RecourseBlock, can_generate: bool) -> ModelError:
    if can_generate:
        remedy = "call problem.solve(), which generates only the vertices that it needs"
    else:
        remedy = "use order 1, the 1-norm and a box or no support, where solve() needs only some"
    return ModelError(
        f"the second stage has more than {limits.vertices:,} dual vertices to write out.",
        where=block.application,
        because="the finite program has a piece for each",
        remedy=f"{remedy}, or raise wd.limits.vertices",
    )
