"""How far a certificate can be trusted: in theory, and by simulation."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from wdro_compile.backends.solution import Settings
from wdro_compile.calibration import arguments
from wdro_compile.calibration.arguments import between, model_of, samples_of, whole_number
from wdro_compile.calibration.candidates import candidates
from wdro_compile.calibration.trials import Study
from wdro_compile.data.samples import Samples, checked_samples
from wdro_compile.errors import DataError, ModelError
from wdro_compile.language.entry import dimensions
from wdro_compile.language.terms import Ambiguity
from wdro_compile.problem import chosen_ball

Sampler = Callable[[np.random.Generator, int], Any]

_LEAST_TEST_SIZE = 10_000
_TEST_SIZE_PER_SAMPLE = 50  # so that the test's own error is a seventh of the certificate's


def a_priori_radius(
    count: int, dimension: int, beta: float, *, c1: float, c2: float, a: float
) -> float:
    """The radius (8), at which the ball holds the true distribution with probability 1 − β.

    It is (log(c₁/β) / (c₂·N))^(1/p), where p is max(m, 2) if the base is at most 1, and else a.

    The guarantee needs independent samples of equal weight, order 1, m ≠ 2, and a finite
    A = E exp(‖ξ‖ᵃ). The constants depend on a, A and m, and the paper gives no values for them, so
    the radius is only as good as yours. It shrinks as N^(−1/m), and is usually far larger than the
    one that `calibrate` finds.

    Args:
        count: The number of samples, N.
        dimension: The number of uncertain quantities, m.
        beta: The allowed chance that the ball misses the true distribution.
        c1: The factor of the concentration inequality (7).
        c2: Its rate.
        a: The exponent of the tail, above 1.

    >>> import wdro_compile as wd
    >>> round(wd.a_priori_radius(1000, 3, beta=0.05, c1=2, c2=1, a=2), 4)
    0.1545
    """
    count, dimension = whole_number(count, "count", 1), whole_number(dimension, "dimension", 1)
    beta, a = between(beta, "beta", 0, 1), between(a, "a", 1)
    c1, c2 = between(c1, "c1", 0), between(c2, "c2", 0)
    if dimension == 2:
        raise ModelError(
            "the a priori radius (8) does not hold in two dimensions.",
            because="the concentration inequality has a further logarithm there",
            remedy="pass dimension=3, with constants for ξ padded by a zero, or use wd.calibrate",
        )
    base = max(math.log(c1) - math.log(beta), 0.0) / (c2 * count)
    return float(base ** (1 / (max(dimension, 2) if base <= 1 else a)))


def reliability(
    problem: Any,
    sampler: Sampler,
    radii: Any = None,
    seed: Any = 0,
    *,
    runs: int = 200,
    test_size: int | None = None,
    ball: Any = None,
    solver: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """How often the certificate holds, where the data come from a distribution that you know.

    Each run draws as many samples as the ball has, gives them its weights, solves the problem, and
    tests the decisions on a large fresh sample. The certificate holds if they are feasible there
    and do at least as well as the optimal value said.

    Args:
        problem: A `Problem`, or one term.
        sampler: `sampler(random, count)` gives `count` samples, drawn with that numpy Generator.
        radii: By default the ball's own. See `calibrate` for this and the other arguments.
        runs: The number of training sets.
        test_size: The size of each fresh sample: by default 50 times the ball's, and at least
            10,000.

    Returns:
        A table like `Calibration.table`, with the `standard_error` of each `reliability`.

    >>> import sympy as sp, wdro_compile as wd
    >>> u = sp.Symbol("u")
    >>> mean = wd.WassersteinBall(u, [0.0] * 25, radius=1).max_expectation(u)
    >>> table = wd.reliability(mean, lambda random, count: random.normal(size=count), runs=10)
    >>> table["reliability"].tolist()
    [1.0]
    """
    model, runs = model_of(problem), whole_number(runs, "runs", 1)
    ambiguity = chosen_ball(model, ball)
    own = samples_of(model, ambiguity)
    if not callable(sampler):
        raise ModelError(
            "the sampler is not a function.",
            remedy="pass one such as lambda random, count: random.normal(size=(count, 3))",
        )
    if test_size is None:
        test_size = max(_LEAST_TEST_SIZE, _TEST_SIZE_PER_SAMPLE * len(own))
    draw = partial(_drawn, sampler, ambiguity, own, whole_number(test_size, "test_size", 1))
    trials = [partial(draw, random) for random in arguments.generator(seed).spawn(runs)]
    grid = candidates([ambiguity.radius] if radii is None else radii, ambiguity, own)
    study = Study(model, ambiguity, grid, Settings(solver))
    table = study.run(trials, arguments.workers(n_jobs), progress).table()
    share = table["reliability"]
    return table.assign(standard_error=np.sqrt(share * (1 - share) / runs))


def _drawn(
    sampler: Sampler, ball: Ambiguity, own: Samples, test_size: int, random: np.random.Generator
) -> tuple[Samples, Samples]:
    def draw(count: int) -> Samples:
        samples = checked_samples(sampler(random, count), dimensions(ball.symbols))
        if len(samples) != count:
            raise DataError(
                f"the sampler gave {len(samples)} samples when asked for {count}.",
                remedy="let sampler(random, count) return `count` rows",
            )
        return samples

    return replace(draw(len(own)), weights=own.weights), draw(test_size)
