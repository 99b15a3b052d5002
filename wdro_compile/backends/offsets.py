"""Recognise columns that lie far from zero beside the distances that matter, as Unix times do.

A tolerance that is relative to such a column's terms would swallow all that is to be decided. Their
sign is that the rows' slacks, which no shift changes, are tiny beside those terms.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Flags, Floats
from wdro_compile.backends.solution import Solution
from wdro_compile.conic.program import Program

_TIGHT = 1e-4  # of a term; a row with less slack is all but active at that term's size
_FAR = 1e5  # times a column's spread; a search over integers then needs a new origin
_TRUSTED = 1e-8  # of a column's value
_MOSTLY = 0.75
_HEADROOM = 10.0  # by which a value may exceed the terms that are free of offsets
_EPSILON = float(np.finfo(float).eps)
_DATA_ROUNDINGS = 4  # that a row's numbers may have had before they are added up
_ACTIVE = 1e-13  # of a row's terms; the simplex method leaves no more slack in an active row
_MOST_LINKS = 3


def shifted(program: Program, origin: Floats) -> Program:
    """The same program in the columns v − origin."""
    constant = program.constant + program.matrix @ origin
    # 0.1 + 0.1 + 0.1 ≤ 0.3 must hold, and scaling would blow its rounding error up.
    roundings = _DATA_ROUNDINGS + np.diff(program.matrix.indptr)
    constant[np.abs(constant) <= _EPSILON * roundings * program.activity(origin)] = 0.0
    return replace(
        program,
        offset=program.offset + float(program.cost @ origin),
        constant=constant,
        lower=program.lower - origin,
        upper=program.upper - origin,
    )


def solved_from(program: Program, origin: Floats, solve: Callable[[Program], Solution]) -> Solution:
    """The program's solution, found with its columns measured from an origin."""
    moved = shifted(program, origin)
    found = solve(replace(moved, offset=0.0))
    return replace(
        found,
        values=None if found.values is None else origin + found.values,
        objective=None if found.objective is None else found.objective + moved.offset,
        bound=None if found.bound is None else found.bound + moved.offset,
    )


def cancelling_origin(program: Program, rough: Floats) -> Floats | None:
    """Round numbers near a rough point's large columns, if they cancel most of their constants."""
    entries, reach = program.matrix.tocoo(), np.zeros(len(rough))
    np.maximum.at(reach, entries.col, np.abs(entries.data))
    is_large = reach * np.abs(rough) > _FAR
    # The point's last digits are noise, and would leave tiny constants that mislead the scaling.
    grid = np.ones(len(rough))
    grid[is_large] = np.maximum(_TRUSTED * np.abs(rough[is_large]), 1 / reach[is_large])
    origin = _on_grid(rough, np.maximum(grid, program.integer)) * is_large
    nearest = np.clip(0.0, program.lower, program.upper)
    for _ in range(1 + _MOST_LINKS):
        terms = program.magnitudes @ np.abs(origin)
        cancels = np.abs(program.constant + program.matrix @ origin) < _TIGHT * terms
        votes = ((terms > 0) & (cancels | ~program.stated)) * (cancels - _MOSTLY)
        # A point may drift far along a ray, where an origin would only round the constants off.
        anchors = np.abs(np.r_[program.constant[cancels], nearest])
        if anchors.max(initial=0) > _TIGHT * terms.max(initial=0) > 0 and votes.sum() >= 0:
            return origin
        # Columns that are large only by their units, as a cost in cents is, outvote the others.
        origin = origin * (np.bincount(entries.col, votes[entries.row], len(rough)) >= 0)
    return None


def significant_size(program: Program, values: Floats, duals: Floats) -> float:
    """What an error in the objective is measured against: its value, without any offset in it."""
    matrix, width = program.magnitudes, len(values)
    lengths, columns = np.diff(matrix.indptr), matrix.indices
    slacks = np.abs(program.matrix @ values + program.constant)
    is_tight = np.repeat(slacks, lengths) <= _TIGHT * matrix.data * np.abs(values)[columns]
    # A simple limit with slack may be a practically infinite one.
    is_limit = program.stated & program.linear & (lengths == 1)
    votes = np.repeat(~program.equality, lengths) & (is_tight | ~np.repeat(is_limit, lengths))
    is_far = np.bincount(columns, votes * (is_tight - _MOSTLY), width) >= 0
    leverage = np.abs(program.cost) + matrix.T @ np.abs(duals)
    plain = float(leverage @ np.where(is_far, 0.0, np.abs(values)))
    return min(abs(float(program.cost @ values) + program.offset), _HEADROOM * plain)


def may_have_offsets(program: Program) -> bool:
    """Whether the constants of a mixed-integer program dwarf a step of some integer."""
    steps = np.abs(np.r_[program.matrix[:, program.integer].data, program.cost[program.integer]])
    nearest = np.clip(0.0, program.lower, program.upper)
    largest = np.abs(np.r_[program.constant, nearest]).max(initial=0)
    return bool(largest > _FAR * steps[steps > 0].min(initial=np.inf))


def origin_near(program: Program, values: Floats) -> Floats:
    """Round numbers near a mixed-integer program's far columns, and zero for the others."""
    spreads = _spreads(program, values)
    is_far: Flags = (spreads > 0) & (np.abs(values) > _FAR * spreads)
    return _on_grid(values * is_far, np.where(is_far, spreads, 1.0))


def _on_grid(values: Floats, steps: Floats) -> Floats:
    grid = np.exp2(np.ceil(np.log2(steps)))
    return np.asarray(np.round(values / grid) * grid)


def _spreads(program: Program, values: Floats) -> Floats:
    """The typical move by which each column changes something, or zero if nothing shows it.

    It is 1 for an integer. Any other column takes it from the slacks of its rows, or failing
    those from the moves of its neighbours in a row or in the objective.
    """
    slacks, activity = np.abs(program.matrix @ values + program.constant), program.activity(values)
    is_generous = program.stated & (slacks > _TIGHT * activity)
    steps = np.r_[np.where(slacks > _ACTIVE * activity, slacks, 0.0), 0.0]
    entries = abs(sparse.vstack([program.matrix, program.cost[None]], format="coo"))
    kept = (entries.data > 0) & ~np.r_[is_generous, False][entries.row]
    rows, columns, sizes = entries.row[kept], entries.col[kept], entries.data[kept]
    spreads = 1.0 * program.integer
    for _ in range(1 + _MOST_LINKS):
        moves = steps[rows] / sizes
        shown = np.flatnonzero((moves > 0) & (spreads == 0)[columns])
        shown = shown[np.lexsort((moves[shown], columns[shown]))]
        found, first, counts = np.unique(columns[shown], return_index=True, return_counts=True)
        spreads[found] = moves[shown[first + (counts - 1) // 2]]
        np.maximum.at(steps, rows, sizes * spreads[columns])
    return np.asarray(spreads, float)
