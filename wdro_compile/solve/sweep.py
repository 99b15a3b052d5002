"""Solve one model at several radii of one ball, keeping what the radius does not change."""

from collections.abc import Sequence

from wdro_compile.analysis.model import Model, with_ball
from wdro_compile.analysis.model_variants import without_singular_values
from wdro_compile.backends.solution import Settings
from wdro_compile.data.samples import Samples
from wdro_compile.language.terms import Ambiguity
from wdro_compile.reformulate.structure import Formulation
from wdro_compile.solve import methods
from wdro_compile.solve.choice import chosen, whole_size
from wdro_compile.solve.memory import Memory
from wdro_compile.solve.outcome import Outcome
from wdro_compile.solve.refinement import is_covered
from wdro_compile.solve.unconfined import may_be_tight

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

    def solve(self, radius: float) -> tuple[Model, Outcome]:
        """The model at this radius, and its outcome."""
        model = self._model(radius)
        if not radius or not self._has_one_template(model):
            return model, methods.solve(model, self._settings, self._method)
        if not self._memory.formulations and self._restart_pays(self._memory.formulation(model)):
            self._memory.restarts = True
        method = "direct" if self._memory.restarts else self._method
        return model, methods.solved(model, self._settings, method, memory=self._memory).outcome()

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
        if self._settings.solver is not None and without_singular_values(model) is not model:
            return False
        has_rounds = model.has_open_pieces or is_covered(model) or may_be_tight(model)
        return is_plain and not (model.chances or has_rounds)

    def _restart_pays(self, formulation: Formulation) -> bool:
        is_linear = all(part.cone.is_linear for part in formulation.template.constraints)
        if not is_linear or self._settings.solver not in (None, "highs") or len(self._positive) < 2:
            return False
        if self._method != "auto":
            return self._method == "direct"
        is_continuous = not any(column.integer for column in formulation.template.columns)
        is_small = is_continuous and whole_size(formulation) <= _MOST_NONZEROS
        return is_small or not chosen(formulation, "auto").losses
