"""Train at every radius on some samples and validate on others, many times over."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from pickle import PicklingError
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

from wdro_compile.analysis.model import Model
from wdro_compile.backends.solution import Settings
from wdro_compile.calibration.scores import Scores
from wdro_compile.ceilings import limits
from wdro_compile.data.samples import Samples
from wdro_compile.errors import ModelError, SolveError, caution
from wdro_compile.language.terms import Ambiguity
from wdro_compile.results.point import Point
from wdro_compile.results.validation import Validation
from wdro_compile.solve.outcome import Outcome
from wdro_compile.solve.sweep import Sweeper

Trial = Callable[[], tuple[Samples, Samples]]  # gives samples for training and for validation


@dataclass(frozen=True, eq=False)
class _Score:
    """One entry of `Scores`. The defaults stand for no solution."""

    certificate: float = np.nan
    validation: float = np.nan
    feasible: bool = False
    outcome: Outcome | None = None
    failure: SolveError | None = None


@dataclass(frozen=True, eq=False)
class Study:
    """What all trials share. The radii ascend."""

    model: Model
    ball: Ambiguity
    radii: Sequence[float]
    settings: Settings

    def run(self, trials: Sequence[Trial], n_jobs: int | None, progress: bool | None) -> Scores:
        """No trial sees another's state, so the scores do not depend on where each one runs."""
        jobs = (delayed(self._scored)(trial, asdict(limits)) for trial in trials)
        is_hidden = None if progress is None else not progress  # None looks for a terminal
        try:
            finished = Parallel(n_jobs=n_jobs, return_as="generator")(jobs)
            bar = tqdm(finished, total=len(trials), unit="sweep", leave=False, disable=is_hidden)
            done = list(bar)
        except PicklingError as error:
            raise ModelError(
                "the problem and its solver cannot be sent to other processes.",
                because="the solver object, or a label in the model, cannot be pickled",
                remedy="give the solver by its name, or leave out `n_jobs`",
            ) from error
        _report_failures([score for row in done for score in row])

        def gathered(name: str) -> Any:
            return np.array([[getattr(score, name) for score in row] for row in done])

        columns = map(gathered, ("certificate", "validation", "feasible", "outcome"))
        return Scores(np.array(self.radii), self.model.maximize, *columns)

    def _scored(self, trial: Trial, callers_limits: dict[str, Any]) -> list[_Score]:
        for name, limit in callers_limits.items():
            setattr(limits, name, limit)  # a worker process starts with the defaults
        training, fresh = trial()
        sweeper = Sweeper(self.model, self.ball, self.radii, self.settings, samples=training)
        validation = Validation(self.model, {self.ball: fresh})
        scores = []
        for radius in self.radii:
            try:
                scores.append(self._score(*sweeper.solve(radius), validation))
            except SolveError as failure:
                scores.append(_Score(failure=failure))
        return scores

    def _score(self, model: Model, outcome: Outcome, validation: Validation) -> _Score:
        if outcome.objective is None:
            return _Score()
        point = Point.of(model, outcome)
        value = outcome.objective
        if validation.affects(self.model.objective):
            value = validation.value(self.model.objective, point)
        return _Score(outcome.objective, value, validation.is_feasible(point), outcome)


def _report_failures(scores: Sequence[_Score]) -> None:
    failures = [score.failure for score in scores if score.failure]
    if len(failures) == len(scores):
        raise failures[0]
    if failures:
        caution(
            f"{len(failures)} solves failed, and count as having no solution. "
            f"The first: {failures[0]}"
        )
