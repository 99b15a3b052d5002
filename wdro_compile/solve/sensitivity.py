"""The slopes of the optimal value: in the constraints, and in the radius of a ball."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wdro_compile.analysis.model import Model, with_ball
from wdro_compile.arrays import Floats
from wdro_compile.backends.solution import Settings
from wdro_compile.conic.program import Program
from wdro_compile.errors import SolveError
from wdro_compile.language.terms import Ambiguity
from wdro_compile.reformulate.formulation import formulate
from wdro_compile.reformulate.programs import budget, tiled
from wdro_compile.solve import methods
from wdro_compile.solve.engines import solve_program
from wdro_compile.solve.outcome import Outcome
from wdro_compile.solve.solved import Solved
from wdro_compile.solve.stand_ins import without_copies

_SMALL_RADII = 1e-2, 1e-3, 1e-4, 1e-5  # of the samples' extent
_STRAIGHT = 1e-4  # how closely a tangent must match the secant from radius zero


def multipliers(model: Model, outcome: Outcome) -> Sequence[Floats]:
    """For each entry of each constraint, how much the objective improves per unit of slack."""
    found = outcome.multipliers if outcome.status == "optimal" else None
    found = _with_duals(model, outcome).outcome().multipliers if found is None else found
    assert found is not None
    return found


def radius_slope(model: Model, outcome: Outcome, ball: Ambiguity) -> float:
    radius = model.declaration.radii.get(ball, ball.radius)
    if radius:
        return _value_and_slope(model, outcome, ball, radius)[1]
    # The sample average has no transport price. Up to its first kink the value is a straight line.
    samples = model.declaration.samples.get(ball, ball.samples)
    extent = float(np.max(samples.extent)) or 1.0
    for small in (share * extent for share in _SMALL_RADII):
        wider = with_ball(model, ball, small)
        if (moved := methods.solve(wider, Settings())).objective is not None:
            value, slope = _value_and_slope(wider, moved, ball, small)
            assert outcome.objective is not None
            if math.isclose((value - outcome.objective) / small, slope, rel_tol=_STRAIGHT):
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
    # At order ∞ the radius is in the rows of each sample, which a decomposition does not keep.
    found = _with_duals(model, outcome, "direct" if math.isinf(ball.order) else "auto")
    tiling, own = found.tiling, found.formulation.model
    wider = replace(found.formulation, model=with_ball(own, ball, 2 * radius))
    term = next(term for term in own.reductions if term.ambiguity == ball)
    low, high = budget(own.reductions[term]), budget(wider.model.reductions[term])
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
        formulation = formulate(methods.explicit(model))
        tiling = tiled(formulation)
        solution = solve_program(_fixed(tiling.program, integers), Settings())
        found = Solved(formulation, tiling, solution, "direct")
    elif outcome.status == "optimal":
        found = methods.solved(model, Settings(), method)
    else:
        raise SolveError(
            "the solve was cut short, and only an optimum has shadow prices.",
            remedy="raise the time_limit, or the limit in the options",
        )
    if found.solution.status != "optimal" or found.solution.duals is None:
        raise SolveError(
            "the solver gave no multipliers.",
            remedy="solve again with the constraint moved a little, and compare the values",
        )
    return found


def _fixed(program: Program, integers: Floats) -> Program:
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[program.integer] = upper[program.integer] = integers.round()
    return replace(program, lower=lower, upper=upper, integer=np.zeros_like(program.integer))
