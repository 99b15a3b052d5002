"""Choose the method that solves a model."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from wdro_compile.algebra.polynomial import Polynomial
from wdro_compile.analysis.closing import closed
from wdro_compile.analysis.model import Model
from wdro_compile.analysis.model_variants import without_singular_values
from wdro_compile.backends.solution import Settings, Solution
from wdro_compile.data.samples import real_number
from wdro_compile.errors import ModelError, SolveError
from wdro_compile.reformulate.programs import tiled
from wdro_compile.reformulate.structure import Formulation
from wdro_compile.solve.benders.master import Master
from wdro_compile.solve.benders.method import Benders
from wdro_compile.solve.chance_check import check_chances
from wdro_compile.solve.choice import chosen, support_is_costly
from wdro_compile.solve.driver import Budget, Record, drive
from wdro_compile.solve.engines import solve_program
from wdro_compile.solve.excesses import Excesses
from wdro_compile.solve.free_support import worst_case_is_inside
from wdro_compile.solve.generation.bounds import solve_open
from wdro_compile.solve.generation.method import Generation
from wdro_compile.solve.memory import Memory
from wdro_compile.solve.outcome import Outcome
from wdro_compile.solve.progress import Report, progress
from wdro_compile.solve.refinement import is_covered, refined, solve_covered
from wdro_compile.solve.row_generation import row_groups, solve_lazily
from wdro_compile.solve.solved import Solved
from wdro_compile.solve.stand_ins import without_copies
from wdro_compile.solve.unconfined import is_tight, may_be_tight, with_fallbacks, without_caveats
from wdro_compile.tolerances import OPTIMALITY_GAP

METHODS = ("auto", "direct", "decomposition")

GAP_OPTION = "decomposition_gap"


def solve(
    model: Model, settings: Settings, method: str = "auto", memory: Memory | None = None
) -> Outcome:
    if method not in METHODS:
        raise ModelError(
            "there is no such method.", where=f"method={method!r}", remedy=f"pass one of {METHODS}"
        )
    is_foreign = settings.solver is not None and str(settings.solver).lower() != "clarabel"
    if is_foreign and (safe := without_singular_values(model)) is not model:
        outcome, endless = solve(safe, settings, method), math.inf if model.maximize else -math.inf
        return replace(outcome, bound=endless, caveat=safe.caveats[0])
    remaining = settings.countdown()
    settings, gap = _without_gap(settings)
    if is_covered(model):
        solve_cover = partial(solved, method=method, gap=gap)
        outcome = solve_covered(
            without_copies(with_fallbacks(model) or model), settings, solve_cover
        )
    else:
        merged = without_copies(model)
        merged = memory.aligned(merged) if memory else merged
        found = solved(merged, settings, method, gap, memory)
        outcome = replace(found.outcome(), is_tight=is_tight(found))
        if outcome.status != "limit" and not outcome.is_tight and (other := with_fallbacks(model)):
            with suppress(SolveError):
                if (closer := solve(other, remaining(), method)).status != "limit":
                    return replace(closer, is_tight=closer.is_tight or not other.caveats)
    check_chances(model, outcome)
    return outcome


def solved(
    model: Model,
    settings: Settings,
    method: str = "auto",
    gap: float = OPTIMALITY_GAP,
    memory: Memory | None = None,
) -> Solved:
    """With a gap of zero, the solution has a multiplier for each piece of each sample.

    Args:
        memory: What solves of the same model with other data have left.
    """
    remaining = settings.countdown()
    with progress() as report:
        if model.has_open_pieces:
            found = solve_open(model, settings, gap, report, partial(_afresh, method, gap))
        else:
            found = _with_support(model, _Run(method, gap, report, memory or Memory()), settings)
    if found.solution.status == "unbounded" and found.method in (Benders.name, Generation.name):
        # A ray counts only if some decisions are feasible.
        verdict = solved(
            replace(model, objective=Polynomial({})), remaining(), method, gap
        ).solution
        status = "unbounded" if verdict.values is not None else verdict.status
        return replace(found, solution=Solution(status, verdict.solver))
    return found


def planned(model: Model) -> tuple[str, bool]:
    """The method that "auto" starts with, and whether it first tries without the support."""
    if (model := closed(model)).has_open_pieces:
        return Generation.name, False
    formulation = Memory().formulation(without_copies(model))
    if is_freed := support_is_costly(formulation):
        formulation = Memory().formulation(formulation.model, support=False)
    return chosen(formulation, "auto").method, is_freed


class _Run(NamedTuple):
    method: str
    gap: float
    report: Report
    memory: Memory


def _afresh(method: str, gap: float, model: Model, settings: Settings, report: Report) -> Solved:
    return _with_support(model, _Run(method, gap, report, Memory()), settings)


def _with_support(model: Model, run: _Run, settings: Settings) -> Solved:
    remaining, memory = settings.countdown(), run.memory
    formulation, restricted = memory.formulation(model), Record()
    # At a gap of zero each sample's own step is wanted, which only a box gives without multipliers.
    may_try = run.method != "direct" and run.gap and not memory.support_binds
    if may_try and support_is_costly(formulation, is_repeated=bool(memory.plans)):
        with suppress(SolveError):
            found = _by_plan(memory.formulation(model, support=False), run, settings)
            if found.solution.status == "limit":
                return replace(found, solution=replace(found.solution, bound=None))
            if found.solution.duals is not None and worst_case_is_inside(found, formulation):
                return found
            restricted.offer(found)  # what is safe on the whole space is safe on the support
        memory.support_binds = memory.restarts
    return restricted.completed(_by_plan(formulation, run, remaining()))


def _by_plan(formulation: Formulation, run: _Run, settings: Settings) -> Solved:
    remaining, model, record = settings.countdown(), formulation.model, Record(run.report)
    key = id(formulation.template), run.method, *(len(part.samples) for part in model.parts)
    if known := run.memory.plans.get(key):
        plan = replace(known, formulation=replace(known.formulation, model=model))
    else:
        plan = chosen(formulation, run.method, can_approximate=run.gap > 0)
    if plan.losses:
        budget = replace(Budget.of(settings, plan.work), is_patient=run.method == "decomposition")
        with suppress(SolveError):
            master = Master(plan.formulation, plan.losses, plan.stand_ins)
            return drive(Benders(master, run.gap, budget, record), settings, budget, record)
        if record.best and remaining().time_limit == 0:
            return record.cut_short(record.best)
        plan = chosen(formulation, "direct")
    if run.memory.restarts and not plan.stand_ins:
        run.memory.plans[key] = plan
    tiling = tiled(plan.formulation, plan.stand_ins)
    excesses = Excesses(plan.formulation, tiling)
    if plan.lazy:
        groups = row_groups(plan.formulation, tiling, plan.lazy)[excesses.kept]
        solution = solve_lazily(excesses.program, groups, remaining())
    else:
        with run.memory.session() as session:
            units = session.units(excesses.program) if session else None
            solution = solve_program(excesses.program, remaining(), session, units)
    found = Solved(plan.formulation, tiling, excesses.restored(solution), plan.method)
    return record.completed(found)


def with_last_cover(model: Model) -> Model:
    """The model with the cells that `solve` narrows its covered losses to, if it needs any."""
    if may_be_tight(model):
        is_free = is_tight(solved(model, Settings()))
        model = without_caveats(model) if is_free else with_fallbacks(model) or model
    return refined(model, Settings(), solved)[0] if is_covered(model) else model


def _without_gap(settings: Settings) -> tuple[Settings, float]:
    """The settings that are meant for a solver, and the one option that is ours."""
    options = dict(settings.options)
    given = options.pop(GAP_OPTION, OPTIMALITY_GAP)
    gap = real_number(given)
    if gap is None or not 0 <= gap < 1:
        raise ModelError(
            "the gap must be a number from 0 up to 1.",
            where=f"{GAP_OPTION}={given!r}",
            remedy="pass a relative gap, such as 1e-4",
        )
    return replace(settings, options=options), gap
