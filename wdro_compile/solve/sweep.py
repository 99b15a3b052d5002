"""Solve one model at several radii of one ball, keeping what the radius does not change."""

from collections.abc import Sequence
from dataclasses import replace

from wdro_compile.analysis.model import Model, with_ball
from wdro_compile.backends import certified, scaling
from wdro_compile.backends.session import Session, same_set
from wdro_compile.backends.solution import Settings
from wdro_compile.conic.tile import Tiling
from wdro_compile.data.samples import Samples
from wdro_compile.language.terms import Ambiguity
from wdro_compile.reformulate.programs import budget, tiled
from wdro_compile.reformulate.structure import Formulation
from wdro_compile.solve import methods
from wdro_compile.solve.choice import chosen, whole_size
from wdro_compile.solve.memory import Memory
from wdro_compile.solve.outcome import Outcome
from wdro_compile.solve.refinement import is_covered
from wdro_compile.solve.solved import Solved

# In a larger program, decomposing from scratch beats a restart wherever it pays for one solve.
_MOST_NONZEROS = 100_000


class Sweeper:
    """Solves at any of `radii`. It is quickest when they are asked for in ascending order.

    Args:
        samples: Samples that replace the ball's own.
    """

    def __init__(
        self,
        model: Model,
        ball: Ambiguity,
        radii: Sequence[float],
        settings: Settings,
        method: str = "auto",
        samples: Samples | None = None,
    ) -> None:
        self._declared, self._ball, self._samples = model, ball, samples
        self._settings, self._method = settings, method
        self._positive = sorted({radius for radius in radii if radius})
        # Radius zero is the sample average, which has an analysis of its own.
        self._analysed: dict[bool, Model] = {}
        self._memory = Memory()
        self._restart: _Restart | None = None

    def solve(self, radius: float) -> tuple[Model, Outcome]:
        """The model at this radius, and its outcome."""
        model = self._model(radius)
        if not radius or not self._has_one_template(model):
            return model, methods.solve(model, self._settings, self._method)
        formulated = self._memory.formulation
        if not self._memory.formulations and self._restart_pays(formulated(model)):
            ends = [formulated(self._model(self._positive[at])) for at in (0, -1)]
            self._restart = _Restart(ends[0], ends[1], self._ball)
        if self._restart is None:
            solved = methods.solved(model, self._settings, self._method, memory=self._memory)
        else:
            solved = self._restart.solved(formulated(model), self._settings)
        return model, solved.outcome()

    def _model(self, radius: float) -> Model:
        if known := self._analysed.get(radius > 0):
            return with_ball(known, self._ball, radius)
        found = with_ball(self._declared, self._ball, radius, self._samples)
        return self._analysed.setdefault(radius > 0, found)

    def _has_one_template(self, model: Model) -> bool:
        """Big-M values, generated vertices and cells belong to one radius. `solve` checks calls."""
        is_plain = (
            self._method in methods.METHODS and methods.GAP_OPTION not in self._settings.options
        )
        return is_plain and not (model.chances or model.has_open_recourse or is_covered(model))

    def _restart_pays(self, formulation: Formulation) -> bool:
        is_linear = all(part.cone.is_linear for part in formulation.template.constraints)
        if not is_linear or self._settings.solver not in (None, "highs") or len(self._positive) < 2:
            return False
        if self._method != "auto":
            return self._method == "direct"
        is_continuous = not any(column.integer for column in formulation.template.columns)
        is_small = is_continuous and whole_size(formulation) <= _MOST_NONZEROS
        return is_small or not chosen(formulation, "auto").losses


class _Restart:
    """The linear programs of the radii from `least` to `largest`, in one instance of HiGHS."""

    def __init__(self, least: Formulation, largest: Formulation, ball: Ambiguity) -> None:
        self._term = next(term for term in least.terms if term.ambiguity == ball)
        self._budgets = self._budget(least), self._budget(largest)
        self._first, last = tiled(least), tiled(largest).program
        first = self._first.program
        self._cost_rise = last.cost - first.cost
        self._moves_cost_only = (
            same_set(first, last) and first.offset == last.offset and len(set(self._budgets)) > 1
        )
        self._engine = Session()
        self._units = scaling.balanced(first) if self._moves_cost_only else None

    def solved(self, formulation: Formulation, settings: Settings) -> Solved:
        tiling = self._interpolated(formulation) if self._moves_cost_only else tiled(formulation)
        solution = certified.solve(tiling.program, settings, self._engine, self._units)
        return Solved(formulation, tiling, solution, "direct")

    def _budget(self, formulation: Formulation) -> float:
        return budget(formulation.model.reductions[self._term])

    def _interpolated(self, formulation: Formulation) -> Tiling:
        """The cost is affine in the transport budget, so two tilings give all the others."""
        (low, high), first = self._budgets, self._first.program
        cost = first.cost + (self._budget(formulation) - low) / (high - low) * self._cost_rise
        return replace(self._first, program=replace(first, cost=cost))
