"""Choose the radius by holdout, cross-validation or the bootstrap."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from wdro_compile.analysis.model import with_ball
from wdro_compile.backends.solution import Settings
from wdro_compile.calibration import arguments, rules, splits
from wdro_compile.calibration.arguments import between, model_of, samples_of, whole_number
from wdro_compile.calibration.candidates import candidates, plausible_radius
from wdro_compile.calibration.saturation import Saturation
from wdro_compile.calibration.trials import Study
from wdro_compile.data.samples import Samples
from wdro_compile.errors import ModelError
from wdro_compile.problem import chosen_ball
from wdro_compile.results.result import Result
from wdro_compile.solve import methods

# The option that sizes each method's own splits, and its value in the paper.
_SIZES = {
    "holdout": ("validation_share", 0.2),
    "kfold": ("folds", 5),
    "bootstrap": ("resamples", 50),
}


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """What `calibrate` returns.

    Attributes:
        radius: The chosen radius.
        result: The solution at that radius. After a holdout it rests on the training samples, and
            otherwise on all of them.
        table: For each candidate radius, the mean `certificate` and `validation` value over the
            splits, which are NaN unless all were solved. Then the share of the splits in which
            the certificate held (`reliability`), in which the constraints held on the validation
            samples (`feasible`), and in which there was a solution (`solved`).
        details: The numbers behind the table, by split and radius.
        choices: The radii whose mean is `radius`: one per fold, or else one.

    >>> import sympy as sp, wdro_compile as wd
    >>> u = sp.Symbol("u")
    >>> mean = wd.WassersteinBall(u, [1, 2, 3, 4, 5], radius=0).max_expectation(u)
    >>> chosen = wd.calibrate(mean, "holdout", radii=[0, 1, 3, 9], ordered=True)
    >>> chosen.table["certificate"].tolist(), chosen.radius
    ([2.5, 3.5, 5.5, 11.5], 3.0)
    """

    method: str
    radius: float
    result: Result
    table: pd.DataFrame
    details: pd.DataFrame
    choices: tuple[float, ...]

    def __repr__(self) -> str:
        return f"radius     {self.radius:.6g} (by {self.method})\n{self.result}"


def calibrate(
    problem: Any,
    method: str,
    radii: Any = None,
    seed: Any = 0,
    *,
    beta: float | None = None,
    validation_share: float | None = None,
    folds: int | None = None,
    resamples: int | None = None,
    ordered: bool = False,
    splitter: Any = None,
    ball: Any = None,
    solver: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Calibration:
    """Choose a ball's radius from its own samples, and solve the problem with it.

    "holdout" takes the radius whose decisions do best on the validation samples, and "kfold" the
    mean of that radius over the folds. Where there are no decisions, as in a bound on a
    probability, each split takes the least radius whose bound holds on them. "bootstrap" takes the
    least radius whose certificate holds in a share 1 − `beta` of the resamples. Decisions count
    only if they satisfy the constraints on the validation samples.

    Args:
        problem: A `Problem`, or one term.
        method: "holdout", "kfold" or "bootstrap".
        radii: The candidates. By default 33 that follow the spread of the samples, of which
            "holdout" and "kfold" pass over those too large to trust. "paper" gives
            0, 0.001, 0.002, ..., 0.009, 0.01, 0.02, ..., 0.9.
        seed: Decides the splits.
        beta: The bootstrap's allowed chance that the certificate fails.
        validation_share: What a holdout sets aside, by default 0.2.
        folds: Their number, by default 5.
        resamples: The bootstrap's number of them, by default 50.
        ordered: For a time series: validate only on rows after those that trained.
        splitter: Your own splits: an object with `split(X)`, as in scikit-learn, or a list of
            (training rows, validation rows).
        ball: Which one, if there are several. The others keep their samples and radii.
        solver: As for `Problem.solve`.
        n_jobs: The number of joblib workers, or -1 for one per core.
        progress: Whether to show a bar. By default only a terminal gets one.

    Raises:
        SolveError: No candidate meets the method's target.

    >>> import numpy as np, sympy as sp, wdro_compile as wd
    >>> demand, order = sp.symbols("demand order")
    >>> ball = wd.WassersteinBall(demand, np.arange(20.0), radius=0)
    >>> problem = wd.Problem(minimize=ball.max_expectation(sp.Abs(demand - order)))
    >>> wd.calibrate(problem, "bootstrap", radii=[0, 10, 20], beta=0.1, resamples=10).radius
    10.0
    """
    model, random, n_jobs = model_of(problem), arguments.generator(seed), arguments.workers(n_jobs)
    sizes = {"validation_share": validation_share, "folds": folds, "resamples": resamples}
    size = _size(method, sizes, splitter, ordered)
    beta = _checked_beta(method, beta)
    ambiguity = chosen_ball(model, ball)
    samples, settings = samples_of(model, ambiguity), Settings(solver)
    if splitter is None:
        found = _own_splits(method, samples, size, ordered, random)
    else:
        found = _given_splits(method, samples, splitter)

    study = Study(model, ambiguity, candidates(radii, ambiguity, samples), settings)
    scores = study.run([partial(split.parts, samples) for split in found], n_jobs, progress)
    is_saturated = None
    if beta is not None:
        places = rules.least_reliable(scores, beta)
    elif not model.decisions:
        places = rules.least_valid_bound(scores)
    else:
        is_saturated = Saturation(model, ambiguity, found, scores).holds
        if radii is None:
            plausible = plausible_radius(ambiguity, samples)
            places = rules.screened_performance(scores, plausible, is_saturated)
        else:
            places = rules.best_performance(scores)
    rules.warn_at_edge(places, scores, is_saturated)

    choices = scores.radii[places]
    radius = float(np.clip(choices.mean(), choices.min(), choices.max()))
    if method == "holdout":
        # Where the optimum is not unique, a second solve might give other decisions than passed.
        final = with_ball(model, ambiguity, radius, found[0].parts(samples)[0])
        outcome = scores.outcomes[0][int(places[0])]
        assert outcome is not None
    else:
        final = with_ball(model, ambiguity, radius)
        outcome = methods.solve(final, settings)
    tables = scores.table(), scores.details()
    return Calibration(method, radius, Result(final, outcome), *tables, tuple(choices.tolist()))


def _size(method: Any, sizes: dict[str, Any], splitter: Any, ordered: bool) -> Any:
    """The size of the method's splits. An option that would have no effect is refused."""
    if not isinstance(method, str) or method not in _SIZES:
        raise ModelError(
            "there is no such method of calibration.",
            where=f"method={method!r}",
            remedy=f"pass one of {tuple(_SIZES)}",
        )
    own, default = _SIZES[method]
    given = [name for name, size in sizes.items() if size is not None] + ["ordered"] * bool(ordered)
    usable = [] if splitter is not None else [own] if method == "bootstrap" else [own, "ordered"]
    if idle := [name for name in given if name not in usable]:
        rival = f"the method {method!r}" if splitter is None else "a splitter"
        raise ModelError(
            f"{idle[0]} does not go with {rival}.",
            remedy="leave it out; splitter=... takes any splits of your own",
        )
    return default if sizes[own] is None else sizes[own]


def _checked_beta(method: str, beta: Any) -> float | None:
    if (method == "bootstrap") == (beta is None):
        raise ModelError(
            "the bootstrap needs beta, and no other method takes it.",
            remedy="leave beta out; or, " * (beta is not None)
            + 'for a certificate that holds 9 times in 10, use "bootstrap" with beta=0.1',
        )
    return None if beta is None else between(beta, "beta", 0, 1)


def _own_splits(
    method: str, samples: Samples, size: Any, ordered: bool, random: np.random.Generator
) -> list[splits.Split]:
    rows = samples.weighted_rows
    if method == "bootstrap":
        return splits.bootstrap(rows, whole_number(size, "resamples", 1), random)
    rows = rows if ordered else random.permutation(rows)
    if method == "holdout":
        return splits.holdout(rows, between(size, "validation_share", 0, 1))
    return (splits.expanding if ordered else splits.kfold)(rows, whole_number(size, "folds", 2))


def _given_splits(method: str, samples: Samples, splitter: Any) -> list[splits.Split]:
    found = splits.given(splitter, samples)
    if method == "holdout" and len(found) > 1:
        raise ModelError(
            f"a holdout takes one split, and the splitter gives {len(found)}.",
            remedy='use the method "kfold"',
        )
    return found
