"""Check the arguments that `calibrate`, `reliability` and `a_priori_radius` have in common."""

import math
import numbers
from typing import Any

import numpy as np

from wdro_compile.analysis.compilation import compiled
from wdro_compile.analysis.model import Model
from wdro_compile.data.samples import Samples, real_number
from wdro_compile.errors import ModelError
from wdro_compile.language.array.array import Array
from wdro_compile.language.terms import Ambiguity, Term
from wdro_compile.problem import Problem


def model_of(problem: Any) -> Model:
    """A term stands for the problem that optimises it."""
    if isinstance(problem, Array) and problem.size == 1:
        problem = problem.entries()[0]
    if isinstance(problem, Term):
        problem = Problem(minimize=problem) if problem.sense > 0 else Problem(maximize=problem)
    if not isinstance(problem, Problem):
        raise ModelError(
            "this is neither a problem nor a term.",
            where=repr(problem),
            remedy="pass what wd.Problem(...) returned",
        )
    declaration = problem._model.declaration
    if declaration.indexing is None or declaration.statement is None:
        return problem._model
    # Fresh samples are judged term by term.
    return compiled(declaration.statement, declaration, tiles_terms=False)


def samples_of(model: Model, ball: Ambiguity) -> Samples:
    """Those that `with_data` gave, or else the ball's own."""
    return model.declaration.samples.get(ball, ball.samples)


def whole_number(value: Any, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ModelError(
            f"{name} must be a whole number, at least {least}.", where=f"{name}={value!r}"
        )
    return int(value)


def between(value: Any, name: str, low: float, high: float = math.inf) -> float:
    number = real_number(value)
    if number is None or not low < number < high:
        raise ModelError(
            f"{name} must be a number in ({low:g}, {high:g}).", where=f"{name}={value!r}"
        )
    return number


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ModelError(
            "the seed must be a whole number that is not negative, or a numpy Generator.",
            where=f"seed={seed!r}",
        ) from None


def workers(n_jobs: Any) -> int | None:
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise ModelError(
            "n_jobs must be a number of workers, or -1 for one per core.",
            where=f"n_jobs={n_jobs!r}",
        )
    return None if n_jobs is None else int(n_jobs)
