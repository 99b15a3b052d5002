"""Prove that slopes which depend on decisions have one dual norm, up to a number each.

A dual norm is the largest of some q-norms of affine forms in the decisions. It does not change if
the forms change places or signs, if parallel ones merge, or if those of a 2-norm are rotated.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from wdro_compile.algebra.polynomial import Polynomial, is_same
from wdro_compile.algebra.region import Region
from wdro_compile.arrays import Floats, Integers
from wdro_compile.language.norms import Norm
from wdro_compile.tolerances import SAME_NUMBER

Slope = Mapping[int, Polynomial]


class _Part(NamedTuple):
    """The q-norm of the forms whose coefficients are the rows."""

    q: float
    rows: Floats


def norm_ratios(slopes: Sequence[Slope], norm: Norm, feasible: Region) -> list[float | None]:
    """Each slope's dual norm over that of the first, where that is one number for all decisions."""
    blocks = [[*_blocks(slope, norm, feasible)] for slope in slopes]
    forms = [form for own in blocks for _, entries in own for form in entries]
    monomials = [*dict.fromkeys(monomial for form in forms for monomial in form.terms)]

    def table(entries: Sequence[Polynomial]) -> Floats:
        return np.array([[form.terms.get(m, 0.0) for m in monomials] for form in entries])

    units = np.abs(table(forms)).max(axis=0)
    norms = [
        _simplified([_Part(q, table(entries) / units) for q, entries in own]) for own in blocks
    ]
    # Any point suggests the ratio. Comparing the parts proves it.
    point = np.random.default_rng(0).uniform(1, 2, len(monomials))
    sizes = [max((np.linalg.norm(p.rows @ point, p.q) for p in own), default=0) for own in norms]
    if not all(sizes):
        return [1.0, *[None] * (len(slopes) - 1)]
    scaled = [
        [_Part(q, rows / size) for q, rows in own] for own, size in zip(norms, sizes, strict=True)
    ]
    return [
        float(size / sizes[0]) if _holds(own, scaled[0]) and _holds(scaled[0], own) else None
        for own, size in zip(scaled, sizes, strict=True)
    ]


def _blocks(slope: Slope, norm: Norm, feasible: Region) -> Iterator[tuple[float, list[Polynomial]]]:
    """A 1-norm of forms with known signs is one form, which the constraints may even fix."""
    for q, by_coordinate in norm.dual_blocks(slope, Polynomial.sum):
        entries = [entry for entry in by_coordinate.values() if entry]
        if q == 1 and all(signs := [feasible.sign(entry) for entry in entries]):
            total = Polynomial.sum(sign * entry for sign, entry in zip(signs, entries, strict=True))
            low, high = feasible.range(total, tight=True)
            entries = [Polynomial.of(low) if 0 < low < math.inf and is_same(low, high) else total]
        if any(entries):
            yield q, entries


def _simplified(parts: Sequence[_Part]) -> list[_Part]:
    """The parts without parallel forms. Those that are absolute values make up one ∞-norm."""
    merged = [_merged(part) for part in parts]
    singles = [part.rows for part in merged if len(part.rows) == 1 or part.q == math.inf]
    others = [part for part in merged if len(part.rows) > 1 and part.q < math.inf]
    return [*others, _merged(_Part(math.inf, np.vstack(singles)))] if singles else others


def _merged(part: _Part) -> _Part:
    sizes = np.abs(part.rows).max(axis=1)
    directions = part.rows / sizes[:, None]
    firsts = np.array([_among(direction, directions)[0] for direction in directions])
    rows = [
        directions[at] * np.linalg.norm(sizes[firsts == at], part.q) for at in np.unique(firsts)
    ]
    return _Part(part.q, np.array(rows))


def _among(row: Floats, rows: Floats) -> Integers:
    """Which of the rows are this one, or its negative."""
    (near,) = np.nonzero(rows[:, np.abs(row).argmax()])
    gaps = np.abs([rows[near] - row, rows[near] + row])
    return near[(gaps <= SAME_NUMBER * np.abs(row)).all(axis=2).any(axis=0)]


def _holds(parts: Sequence[_Part], others: Sequence[_Part]) -> bool:
    return all(any(_is_equal(other, part) for part in parts) for other in others)


def _is_equal(first: _Part, second: _Part) -> bool:
    if first.q != second.q:
        return False
    if first.q == 2:
        gram, lengths = first.rows.T @ first.rows, np.linalg.norm(first.rows, axis=0)
        gaps = np.abs(gram - second.rows.T @ second.rows)
        return bool((gaps <= SAME_NUMBER * np.outer(lengths, lengths)).all())
    return len(first.rows) == len(second.rows) and all(
        _among(row, second.rows).size for row in first.rows
    )
