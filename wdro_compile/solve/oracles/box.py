"""The best step of every sample in a box, under a sum of p-norms, in closed form."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from wdro_compile.arrays import Floats, Integers
from wdro_compile.language.norms import Block, Norm, dual_exponent
from wdro_compile.tolerances import CANCELLATION, SOLVER_ACCURACY

_TAME = 1.1, 20  # exponents p whose powers, and those of their duals, do not underflow


@dataclass(frozen=True, eq=False)
class Box:
    """Steps δ with  faces·δ ≤ slacks,  where each face bounds one coordinate."""

    faces: Floats
    blocks: tuple[Block, ...]

    @staticmethod
    def of(faces: Floats, norm: Norm) -> Box | None:
        is_tame = all(b.p in (1, math.inf) or _TAME[0] <= b.p <= _TAME[1] for b in norm.blocks)
        is_box = (np.count_nonzero(faces, axis=1) == 1).all()
        return Box(faces, norm.blocks) if is_box and is_tame else None

    def steps(
        self, slope: Floats, price: float, slacks: Floats, needed: Floats
    ) -> tuple[Integers, Floats]:
        """The samples, as columns of `slacks`, that may gain what is `needed`, and their steps."""
        ahead, pull = np.full((len(slope), len(needed)), np.inf), np.abs(slope)
        for face, j in np.argwhere(self.faces * slope > 0):
            np.minimum(ahead[j], slacks[face] / abs(self.faces[face, j]), out=ahead[j])
        blocks = [
            (own, block.p if len(own) > 1 else math.inf)
            for block in self.blocks
            if (own := [j for j in block.coordinates if pull[j] > CANCELLATION])
        ]
        most = sum(_most_gain(pull[own], price, ahead[own], p) for own, p in blocks)
        chosen = np.flatnonzero(most >= needed)
        steps, ahead = np.zeros((len(chosen), len(slope))), ahead.take(chosen, axis=1)
        for own, p in blocks if len(chosen) else ():
            steps[:, own] = _filled(pull[own], price, ahead[own], p).T
        return chosen, steps * np.sign(slope)


def _most_gain(slope: Floats, price: float, slacks: Floats, p: float) -> Floats:
    """A quick bound: the price cancels the slope where there is no face, and a share elsewhere."""
    q, is_open = dual_exponent(p), np.isinf(slacks[:, 0])
    spare, pull = price**q - (slope[is_open] ** q).sum(), (slope[~is_open] ** q).sum()
    share = min(max(spare, 0.0) / pull, 1.0) ** (1 / q) if pull else 1.0
    return np.asarray((1 - share) * slope[~is_open] @ slacks[~is_open])


def _filled(slope: Floats, price: float, slacks: Floats, p: float) -> Floats:
    """The best steps 0 ≤ δ ≤ slacks up a positive slope, under the p-norm, as a column per sample.

    They are δⱼ = min(slackⱼ, t·slopeⱼ^(q−1)). If the first k coordinates to fill up are full, then
    t^p = Σ full slackⱼ^p / (price^q − Σ other slopeⱼ^q), and the right k gives the least t.
    """
    q = dual_exponent(p)
    pulls, speeds = slope**q, slope ** (q - 1)
    # The price is kept just above the slope of a move that no face stops.
    allowed = max(price**q, pulls[np.isinf(slacks[:, 0])].sum() * (1 + SOLVER_ACCURACY))
    if pulls.sum() <= allowed:
        return np.zeros_like(slacks)
    # Sorting is quicker with a row per sample, and all the rest with a column.
    with np.errstate(all="ignore"):
        order = np.argsort((slacks / speeds[:, None]).T, axis=1).T.copy()
        full, spare = np.take_along_axis(slacks, order, axis=0), np.full(slacks.shape, allowed)
        for k in range(len(slope) - 1, 0, -1):
            spare[k - 1] = spare[k] - pulls[order[k]]
        if p < math.inf:
            unit = full[: np.isfinite(slacks[:, 0]).sum()].max(initial=0.0) or 1.0
            powers = np.cumsum((full / unit) ** p, axis=0) / spare
            times = unit * np.where(spare > 0, powers, np.inf).min(axis=0) ** (1 / p)
        else:
            times = np.where(spare > 0, full, np.inf).min(axis=0)
        return np.asarray(np.fmin(slacks, times * speeds[:, None]))
