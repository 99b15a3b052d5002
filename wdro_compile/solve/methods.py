"""Choose the method that solves a model."""

import time
from dataclasses import replace

from wdro_compile.algebra.condition import Condition
from wdro_compile.analysis.model import Model
from wdro_compile.backends.solution import Settings
from wdro_compile.data.samples import real_number
from wdro_compile.errors import ModelError
from wdro_compile.reformulate.formulation import Formulation, formulate
from wdro_compile.reformulate.programs import tiled
from wdro_compile.solve import direct, generation
from wdro_compile.solve.chance_check import check_chances
from wdro_compile.solve.decomposition import method as decomposition
from wdro_compile.solve.decomposition.choice import cuts_pay, pays
from wdro_compile.solve.decomposition.curved.descent import Descent
from wdro_compile.solve.decomposition.curved.tangents import cut_stages
from wdro_compile.solve.outcome import Outcome
from wdro_compile.solve.progress import progress

METHODS = ("auto", "direct", "decomposition")

GAP_OPTION = "decomposition_gap"
_GAP = 1e-7


def solve(model: Model, settings: Settings, method: str = "auto") -> Outcome:
    if method not in METHODS:
        raise ModelError(
            "there is no such method.", where=f"method={method!r}", remedy=f"pass one of {METHODS}"
        )
    settings, gap = _without_gap(settings)
    if model.has_open_recourse:
        outcome = generation.solve(model, settings)[0]
    else:
        outcome = solved(formulate(model), settings, method, gap).outcome()
    check_chances(model, outcome)
    return outcome


def solved(
    formulation: Formulation, settings: Settings, method: str = "auto", gap: float = _GAP
) -> direct.Solved:
    """With a gap of zero, the solution has a multiplier for each piece of each sample."""
    groups = [] if method == "direct" else decomposition.divisible(formulation)
    # Cuts only approach a curved function, so they cannot close a gap entirely.
    stages = [] if method == "direct" or not gap else cut_stages(formulation, groups)
    with progress() as report:
        if stages and (method == "decomposition" or cuts_pay(formulation, stages)):
            began = time.monotonic()
            if found := Descent(formulation, stages, settings, gap).solved(report):
                return found
            if settings.time_limit is not None:
                left = settings.time_limit - (time.monotonic() - began)
                settings = replace(settings, time_limit=max(left, 0.0))
        if groups and (method == "decomposition" or pays(formulation, groups)):
            return decomposition.solved(formulation, groups, settings, gap, report)
        return direct.solved_whole(formulation, settings)


def conflict(model: Model) -> list[Condition]:
    """Constraints of an infeasible model that cannot hold together."""
    formulation = formulate(explicit(model))
    groups = decomposition.divisible(formulation)
    stages = cut_stages(formulation, groups)
    if (groups and pays(formulation, groups)) or (stages and cuts_pay(formulation, stages)):
        return direct.conflict(formulation, solved(formulation, Settings()).tiling)
    return direct.conflict(formulation, tiled(formulation))


def explicit(model: Model) -> Model:
    """A model with the same outcome whose pieces are all written out."""
    return generation.solve(model, Settings())[1] if model.has_open_recourse else model


def _without_gap(settings: Settings) -> tuple[Settings, float]:
    """The settings that are meant for a solver, and the one option that is ours."""
    options = dict(settings.options)
    given = options.pop(GAP_OPTION, _GAP)
    gap = real_number(given)
    if gap is None or not 0 <= gap < 1:
        raise ModelError(
            "the gap must be a number from 0 up to 1.",
            where=f"{GAP_OPTION}={given!r}",
            remedy="pass a relative gap, such as 1e-4",
        )
    return replace(settings, options=options), gap
