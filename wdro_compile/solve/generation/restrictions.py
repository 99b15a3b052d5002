"""Safe approximations of a model with open pieces, which give decisions and a bound from above."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from wdro_compile.analysis.closing import closed
from wdro_compile.analysis.model import Model
from wdro_compile.analysis.model_variants import at_the_samples, with_affine_rules, with_summands
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.analysis.routes import by_modulus
from wdro_compile.arrays import Floats
from wdro_compile.backends.auxiliary import with_integers
from wdro_compile.backends.solution import Settings
from wdro_compile.data.samples import Samples
from wdro_compile.errors import ModelError, SolveError
from wdro_compile.pieces.convex import open_pieces
from wdro_compile.pieces.piece import Summand
from wdro_compile.reformulate.formulation import formulate
from wdro_compile.reformulate.programs import tiled
from wdro_compile.solve.driver import Record
from wdro_compile.solve.engines import solve_program
from wdro_compile.solve.generation.master import NAME
from wdro_compile.solve.progress import Report, ignore
from wdro_compile.solve.solved import Solved
from wdro_compile.solve.stand_ins import with_samples

Solve = Callable[[Model, Settings, Report], Solved]  # of a model without open pieces

MANY_SAMPLES = 2000  # for which affine rules are a last resort
_SHARE = 0.8  # of the time that is left. The rest is for the other bound.
_START_SHARE, _START_GAP = 0.4, 0.02  # of the search over integers at the mean sample


class Restrictions:
    """Each is solved once at most, and its solution is offered to the record."""

    def __init__(
        self, model: Model, record: Record, remaining: Callable[[], Settings], solve: Solve
    ) -> None:
        self._model, self._record, self._remaining, self._solve = model, record, remaining, solve
        self._tried: set[Callable[[Model], Model]] = set()

    def try_moduli(self, integers: Floats | None = None) -> None:
        """Theorem 6.3 costs no more than the sample average."""
        self._try(_with_moduli, integers)

    def integers_for_the_mean(self) -> Floats | None:
        """Those that suit the mean sample, whose program has a single copy of each second stage."""
        reductions = self._model.reductions.values()
        samples = {r.samples for r in reductions if any(map(open_pieces, r.summands))}
        means = {s: Samples(s.weights[None] @ s.values, np.ones(1)) for s in samples}
        program = tiled(formulate(with_samples(at_the_samples(self._model), means))).program
        settings = self._settings(_START_SHARE)
        if settings.solver is None and not settings.options and not program.cones:
            settings = replace(settings, options={"mip_rel_gap": _START_GAP})
        values = solve_program(program, settings).values
        return None if values is None else values[program.integer]

    def try_all(self, integers: Floats | None = None) -> None:
        """
        Args:
            integers: Values at which to hold the integers.
        """
        if self._try(closed, integers):  # it is exact, and was kept whole for its worst case
            self._tried |= {_with_moduli, _with_rules}
        self.try_moduli(integers)
        is_large = max(len(part.samples) for part in self._model.parts) > MANY_SAMPLES
        if self._record.best is None or not is_large:
            self._try(_with_rules, integers)

    def _try(self, restrict: Callable[[Model], Model], integers: Floats | None) -> bool:
        if restrict in self._tried:
            return False
        self._tried.add(restrict)
        with suppress(ModelError, SolveError):
            if not (model := restrict(self._model)).has_open_pieces:
                self._record.offer(replace(self._solved(model, integers), method=NAME))
                return True
        return False

    def _settings(self, share: float) -> Settings:
        settings = self._remaining()
        seconds = settings.time_limit
        return settings if seconds is None else replace(settings, time_limit=share * seconds)

    def _solved(self, model: Model, integers: Floats | None) -> Solved:
        settings = self._settings(_SHARE)
        if integers is None or not integers.size:
            return self._solve(model, settings, ignore)
        formulation = formulate(model)
        tiling = tiled(formulation)
        solution = solve_program(with_integers(tiling.program, integers), settings)
        return Solved(formulation, tiling, solution, NAME)


def _with_moduli(model: Model) -> Model:
    def bounded(reduction: Reduction, _number: int, summand: Summand) -> Summand:
        space = reduction.space
        return summand.replacing({p: [by_modulus(p, space) or p] for p in open_pieces(summand)})

    return with_summands(model, bounded)


def _with_rules(model: Model) -> Model:
    reductions = model.reductions.items()
    return with_affine_rules(model, [t for t, r in reductions if any(map(open_pieces, r.summands))])
