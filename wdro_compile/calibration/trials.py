"""Train at every radius on some samples and validate on others, many times over."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

from wdro_compile.analysis.model import Model
from wdro_compile.backends.solution import Settings
from wdro_compile.calibration.scores import Scores
from wdro_compile.ceilings import limits
from wdro_compile.data.samples import Samples
from wdro_compile.errors import SolveError
from wdro_compile.language.terms import Ambiguity
from wdro_compile.results.point import Point
from wdro_compile.results.validation import Validation
from wdro_compile.solve.sweep import Sweeper

Trial = Callable[[], tuple[Samples, Samples]]  # gives samples for training and for validation
Score = tuple[float, float, bool]  # the certificate, the validation value, and feasibility

_NO_SOLUTION = (np.nan, np.nan, False)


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
        finished = Parallel(n_jobs=n_jobs, return_as="generator")(jobs)
        is_hidden = None if progress is None else not progress  # None looks for a terminal
        done = list(tqdm(finished, total=len(trials), unit="sweep", leave=False, disable=is_hidden))
        if failures := [failure for _, own in done for failure in own]:
            if len(failures) == len(trials) * len(self.radii):
                raise failures[0]
            warnings.warn(
                f"{len(failures)} solves failed, and count as having no solution. "
                f"The first: {failures[0]}",
                stacklevel=3,
            )
        certificate, validation, feasible = np.array([own for own, _ in done]).transpose(2, 0, 1)
        radii = np.array(self.radii)
        return Scores(radii, self.model.maximize, certificate, validation, feasible > 0)

    def _scored(self, trial: Trial, caller: dict[str, Any]) -> tuple[list[Score], list[SolveError]]:
        for name, limit in caller.items():
            setattr(limits, name, limit)  # a worker process starts with the defaults
        training, fresh = trial()
        sweeper = Sweeper(self.model, self.ball, self.radii, self.settings, samples=training)
        validation = Validation(self.model, {self.ball: fresh})
        scores, failures = [], []
        for radius in self.radii:
            try:
                scores.append(self._score(sweeper, validation, radius))
            except SolveError as failure:
                scores.append(_NO_SOLUTION)
                failures.append(failure)
        return scores, failures

    def _score(self, sweeper: Sweeper, validation: Validation, radius: float) -> Score:
        model, outcome = sweeper.solve(radius)
        if outcome.objective is None:
            return _NO_SOLUTION
        point = Point(model, {decision.symbol: x for decision, x in outcome.decisions.items()})
        value = outcome.objective
        if validation.affects(self.model.objective):
            value = validation.value(self.model.objective, point)
        return outcome.objective, value, validation.is_feasible(point)
