"""Whether a solution that ignores the support is optimal with it: its worst case lies inside.

Without the support the program is a restriction, and its multipliers give each piece masses and one
total displacement. If the samples can share that out within the support, the multipliers are
feasible in the dual of the true program too, and so prove the same value.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from wdro_compile.arrays import Floats
from wdro_compile.reformulate.structure import Formulation, SummandParts
from wdro_compile.solve.oracles.steps import ConvexSet
from wdro_compile.solve.solved import Solved
from wdro_compile.tolerances import SOLVER_ACCURACY


def freed_pieces(summand: SummandParts) -> list[int]:
    """Those that `Options.support` frees."""
    suprema = (piece.supremum for piece in summand.pieces)
    return [at for at, s in enumerate(suprema) if s.is_affine and s.support and not s.domain]


def worst_case_is_inside(solved: Solved, true: Formulation) -> bool:
    """`true` is the formulation with the support."""
    summands = zip(solved.formulation.summands, true.summands, strict=True)
    return all(_fits(solved, free, summand) for free, summand in summands if freed_pieces(summand))


def _fits(solved: Solved, free: SummandParts, summand: SummandParts) -> bool:
    owner, pieces = solved.formulation.owner(summand.scope), freed_pieces(summand)
    variables = tuple(owner.space.support.variables[j] for j in summand.coordinates)
    conditions = (c for k in pieces for c in summand.pieces[k].supremum.support)
    support = ConvexSet.of(variables, conditions)
    totals = solved.total_masses(free) if owner.space.order > 1 else None
    pushes = np.vstack([solved.displacements(free, piece) for piece in pieces])
    norm = owner.space.norm.on(summand.coordinates)
    noise = SOLVER_ACCURACY * norm(pushes).sum()
    pushes[np.abs(pushes) * norm(np.eye(len(variables))) <= noise] = 0.0
    moving = [(piece, push) for piece, push in zip(pieces, pushes, strict=True) if push.any()]
    if totals is not None:
        moving = [(k, push / max(totals[k], np.finfo(float).tiny)) for k, push in moving]
    elif not support.curved:
        # Any split of the push will do, and one without mass if no face is in its way.
        moving = [(k, push) for k, push in moving if (support.faces[:, :-1] @ push < 0).any()]
    if not moving:
        return True
    job = partial(_carried, support, list(summand.coordinates), moving, totals is None)
    carried = np.sum(solved.over_masses(free, job), axis=0)
    wanted = 1.0 if totals is None else totals[[piece for piece, _ in moving]]
    return bool((carried >= wanted * (1 - SOLVER_ACCURACY)).all())


def _carried(
    support: ConvexSet,
    coordinates: list[int],
    moving: Sequence[tuple[int, Floats]],
    may_differ: bool,
    samples: Floats,
    masses: Floats,
) -> list[float]:
    """For each piece, its masses times how far along the push they can go."""
    # No sample needs to go farther than a billionth of the mass would, to carry the whole push.
    most = 1 / SOLVER_ACCURACY / (masses.sum() or 1.0) if may_differ else 1.0
    carried = []
    for piece, push in moving:
        (rows,) = np.nonzero(masses[piece] > 0)
        reach = support.reach(samples[rows][:, coordinates], push, most)
        carried.append(masses[piece, rows] @ reach)
    return carried
