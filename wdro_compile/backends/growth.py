"""Prove that an objective improves without end along a curve, as a maximised logarithm does.

No ray shows that, so a solver reports whatever value it has reached when the gains get small. But
if a direction that costs nothing raises z in  x ≤ y·log(z/y),  or x in  |z| ≤ xᵃ·y¹⁻ᵃ,  that cone
limits nothing while y is positive. A ray of the program without such cones is the proof.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Flags, Floats
from wdro_compile.backends.auxiliary import recession
from wdro_compile.backends.residuals import violated_rows
from wdro_compile.backends.solution import Solution
from wdro_compile.conic.cones import Kind, unknown
from wdro_compile.conic.growing import GrowingProgram
from wdro_compile.conic.program import Program

_POSITIVE = 1e-6  # of a row's terms


def is_possible(program: Program) -> bool:
    return any(block.cone.kind in (Kind.EXPONENTIAL, Kind.POWER) for block in program.cones)


def is_endless(program: Program, point: Floats, solve: Callable[[Program], Solution]) -> bool:
    """Whether the proof succeeds from a feasible point. `solve` takes linear programs."""
    is_positive = program.matrix @ point + program.constant > _POSITIVE * program.activity(point)
    # The last row is the objective. A direction holds each entry of a cone that it may not raise.
    is_rising = np.zeros(len(program.constant) + 1, bool)
    is_held = np.r_[program.equality | ~program.linear, False]
    is_dropped = is_rising.copy()
    levers = []
    for block in program.cones:
        rows, kind = block.rows, block.cone.kind
        if kind is Kind.EXPONENTIAL:
            levers.append((rows[:, 2], is_positive[rows[:, 1]], rows[:, :1]))
            is_held[rows[:, 2]] = False
        elif kind is Kind.POWER:
            levers += [(rows[:, at], is_positive[rows[:, 1 - at]], rows[:, 2:]) for at in (0, 1)]
            is_held[rows[:, :2]] = False
        elif kind in (Kind.SECOND_ORDER, Kind.SEMIDEFINITE):
            is_held[rows[:, block.cone.signed_entries]] = False
        else:
            raise unknown(block.cone)
    directions = replace(recession(program), cones=())
    while True:
        wanted = np.zeros_like(is_rising)
        for lever, works, _ in levers:
            wanted[lever[works]] = True
        found = _rising(directions, is_held, is_dropped, wanted & ~is_rising, solve)
        if found[-1] or not found.any():
            return bool(found[-1] and is_rising.any())
        is_rising |= found
        for lever, works, freed in levers:
            is_dropped[freed[works & is_rising[lever]]] = True


def _rising(
    directions: Program,
    is_held: Flags,
    is_dropped: Flags,
    wanted: Flags,
    solve: Callable[[Program], Solution],
) -> Flags:
    """Which of the wanted rows, and whether the objective, some direction improves at no cost."""
    signs = np.r_[1.0 * ~is_dropped[:-1], -1.0]
    places = np.r_[np.flatnonzero(wanted), len(signs) - 1]
    count, width = len(places), len(directions.cost)
    matrix = sparse.diags_array(signs) @ directions.matrix
    grown = GrowingProgram(replace(directions, matrix=matrix, constant=0 * signs, equality=is_held))
    grown.add_entries(places, grown.add_columns(np.zeros(count), np.ones(count), like=0), -1.0)
    search = replace(grown.program, maximize=True, cost=np.r_[np.zeros(width), np.ones(count)])
    values, found = solve(search).values, np.zeros_like(wanted)
    if values is not None and not violated_rows(search, values).any():  # a faint cost is a cost
        found[places] = values[width:] > 0.5
    return found
