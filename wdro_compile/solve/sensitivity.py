"""The slopes of the optimal value: in the constraints, and in the radius of a ball."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from wdro_compile.analysis.chance import Chance
from wdro_compile.analysis.model import Model, with_ball
from wdro_compile.arrays import Floats
from wdro_compile.backends.auxiliary import with_integers, without_rows
from wdro_compile.backends.solution import Settings
from wdro_compile.conic.program import Program
from wdro_compile.conic.tile import Tiling
from wdro_compile.errors import SolveError
from wdro_compile.language.terms import Ambiguity
from wdro_compile.reformulate.formulation import formulate
from wdro_compile.reformulate.programs import tiled
from wdro_compile.reformulate.structure import Formulation
from wdro_compile.solve import methods
from wdro_compile.solve.engines import solve_program
from wdro_compile.solve.generation.bounds import solve_open
from wdro_compile.solve.outcome import Outcome
from wdro_compile.solve.progress import Report, ignore
from wdro_compile.solve.solved import Solved
from wdro_compile.solve.stand_ins import without_copies
from wdro_compile.tolerances import ACCEPTED_ERROR, OPTIMALITY_GAP, SOLVER_ACCURACY

_SMALL_RADII = 1e-2, 1e-3, 1e-4, 1e-5  # of the samples' extent
_STEP = 1e-4  # of the radius, for a difference quotient
_STRAIGHT = 1e-4  # how closely a tangent must match the secant from radius zero


def multipliers(model: Model, outcome: Outcome) -> Sequence[Floats]:
    """For each entry of each constraint, how much the objective improves per unit of slack."""
    if outcome.multipliers is not None and _is_tight(outcome) and not model.chances:
        return outcome.multipliers
    solved = _with_duals(model, outcome)
    found = [*(solved.outcome().multipliers or ())]
    for position, chance in model.chances.items():
        (weight,) = model.constraints[position].slack.varying.terms.values()
        found[position] = np.array([_risk_level_slope(solved, position, chance) / abs(weight)])
    return found


def _is_tight(outcome: Outcome) -> bool:
    """Whether it is the optimum of a continuous program. A master's multipliers may be far off."""
    if outcome.status != "optimal" or (outcome.integers is not None and outcome.integers.size):
        return False
    assert outcome.objective is not None
    bound = outcome.objective if outcome.bound is None else outcome.bound
    return math.isclose(bound, outcome.objective, rel_tol=ACCEPTED_ERROR)


def _risk_level_slope(solved: Solved, position: int, chance: Chance) -> float:
    """α multiplies one column in one row. At radius zero it only limits the integers."""
    if not (chance.radius and chance.half_spaces):
        return 0.0
    (row,) = _rows(solved.formulation, position, "budget")
    level = solved.column(_column(solved.formulation, position, "distance_level"))
    return float(solved.duals[solved.tiling.rows(row)] @ level)


def radius_slope(model: Model, outcome: Outcome, ball: Ambiguity) -> float:
    radius = model.declaration.radii.get(ball, ball.radius)
    if radius:
        return _value_and_slope(model, outcome, ball, radius)[1]
    # The sample average has no transport price. Up to its first kink the value is a straight line.
    samples = model.declaration.samples.get(ball, ball.samples)
    extent = float(np.ptp(samples.extent, axis=0).max()) or 1.0
    for small in (share * extent for share in _SMALL_RADII):
        wider = with_ball(model, ball, small)
        if (moved := methods.solve(wider, Settings())).objective is not None:
            value, slope = _value_and_slope(wider, moved, ball, small)
            assert outcome.objective is not None
            secant = (value - outcome.objective) / small
            noise = SOLVER_ACCURACY * abs(value) / small
            if math.isclose(secant, slope, rel_tol=_STRAIGHT, abs_tol=0.0 if slope else noise):
                return slope
    raise SolveError(
        "the value has no slope that can be resolved at radius zero.",
        because="it jumps or curves as the radius leaves zero",
        remedy="solve at a small positive radius, or compare the values of problem.sweep([0, ...])",
    )


def _value_and_slope(
    model: Model, outcome: Outcome, ball: Ambiguity, radius: float
) -> tuple[float, float]:
    """By the envelope theorem. The Lagrangian is affine in the transport budget."""
    if math.isinf(ball.order) and model.has_open_pieces:  # whose corners move with the radius
        ends = (with_ball(model, ball, radius * (1 + sign * _STEP)) for sign in (-1, 1))
        low, high = (_with_duals(end, outcome).solution.objective or 0.0 for end in ends)
        return (low + high) / 2, (high - low) / (2 * _STEP * radius) + 0.0
    # At order ∞ the radius is in the rows of each sample, which a decomposition does not keep.
    found = _with_duals(model, outcome, "direct" if math.isinf(ball.order) else "auto")
    tiling, own = found.tiling, found.formulation.model

    def doubled(parts: Mapping[Any, Any]) -> dict[Any, Any]:
        mine = (key for key, part in parts.items() if part.term.ambiguity == ball)
        return {**parts, **{key: replace(parts[key], radius=2 * radius) for key in mine}}

    changed = replace(own, reductions=doubled(own.reductions), chances=doubled(own.chances))
    wider = replace(found.formulation, model=changed)
    cost = next(part.space.cost for part in own.parts if part.term.ambiguity == ball)
    low, high = cost.budget(radius), cost.budget(2 * radius)
    first, second = tiling.program, tiled(wider, dict(enumerate(tiling.scopes))).program
    assert found.solution.values is not None and found.solution.objective is not None
    values, duals = found.solution.values[: len(first.cost)], found.duals[: len(first.constant)]
    rows = (second.matrix - first.matrix) @ values + (second.constant - first.constant)
    rise = (second.cost - first.cost) @ values + (second.offset - first.offset)
    per_budget = (rise - first.sense * duals @ rows) / (high - low)
    power = math.log2(high / low)
    return found.solution.objective, float(per_budget * power * low / radius) + 0.0


def _with_duals(model: Model, outcome: Outcome, method: str = "auto") -> Solved:
    """Solved anew by an embedded solver, with the integers fixed as the outcome has them."""
    model, integers = without_copies(model), outcome.integers
    if integers is not None and integers.size:
        model, solve = methods.with_last_cover(model), partial(_at_integers, integers)
        found = solve_open(model, Settings(), OPTIMALITY_GAP, ignore, solve, integers)
    elif outcome.status == "optimal":
        found = methods.solved(methods.with_last_cover(model), Settings(), method)
    else:
        raise SolveError(
            "the solve was cut short, and only an optimum has shadow prices.",
            remedy="raise the time_limit, or the limit in the options",
        )
    if found.caveat:
        raise SolveError(
            "the value is only a bound, and only an optimum has shadow prices.",
            because=found.caveat,
            remedy="put wd.affine_bound(term) in the term's place, and read that model's prices",
        )
    if found.solution.status != "optimal" or found.solution.duals is None:
        raise SolveError(
            "the solver gave no multipliers.",
            remedy="solve again with the constraint moved a little, and compare the values",
        )
    return found


def _at_integers(integers: Floats, model: Model, settings: Settings, _report: Report) -> Solved:
    formulation = formulate(model)
    tiling = tiled(formulation)
    solution = solve_program(_fixed(formulation, tiling, integers), settings)
    return Solved(formulation, tiling, solution, "direct")


def _fixed(formulation: Formulation, tiling: Tiling, integers: Floats) -> Program:
    """Without the rows that the integers switch off, as their big-M could take a multiplier."""
    program = with_integers(tiling.program, integers)
    is_dropped = np.zeros(len(program.constant), bool)
    for position in (at for at, chance in formulation.model.chances.items() if chance.half_spaces):
        given_up = program.lower[tiling.columns(_column(formulation, position, "given_up"))] == 1
        for name, is_off in (("distance", given_up), ("no_distance", ~given_up)):
            for row in _rows(formulation, position, name):
                is_dropped[tiling.rows(row)][is_off] = True
    return without_rows(program, is_dropped)


def _rows(formulation: Formulation, chance: int, name: str) -> list[int]:
    """The template's rows of one kind, for the chance constraint at a position."""
    rows = formulation.template.constraints
    return [row for row in formulation.constraints[chance] if rows[row].label.name == name]


def _column(formulation: Formulation, chance: int, name: str) -> int:
    template = formulation.template
    block = template.constraints[formulation.constraints[chance].start].label.block
    return [(own.label.block, own.label.name) for own in template.columns].index((block, name))
