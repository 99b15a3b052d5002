"""How often each study runs at each sample size, and the tables that come of it."""

import pandas as pd
import studies
from joblib import Memory, Parallel, delayed
from tqdm import tqdm

# Runs by sample size. Together they take about 17 minutes on one core.
RUNS = {
    "by_radius": {10: 200, 30: 200, 100: 200, 300: 200, 1000: 50, 3000: 60},
    "for_performance": {10: 100, 30: 100, 100: 100, 300: 50, 1000: 20},
    "for_reliability": {10: 30, 30: 40, 100: 40, 300: 25, 1000: 6},
    "bounds_by_radius": {30: 100, 300: 40},
    "calibrated_bounds": {10: 50, 30: 50, 100: 50, 300: 30, 1000: 10},
    "finer_bounds": {10: 20, 30: 20, 100: 20, 300: 15, 1000: 6},
}
QUICK = {name: {10: 1, 30: 1} for name in RUNS} | {"bounds_by_radius": {30: 1}}
QUICK_OPTIONS = {"for_reliability": {"resamples": 10}}


def tables(runs, options, cache, n_jobs):
    """A table for each study. Finished runs are kept in `cache`, so that a rerun goes on."""
    memory = Memory(cache, verbose=0)
    tasks = [
        (name, count, run)
        for name, sizes in runs.items()
        for count, repeats in sizes.items()
        for run in range(repeats)
    ]
    jobs = (
        delayed(memory.cache(getattr(studies, name)))(count, run, **options.get(name, {}))
        for name, count, run in tasks
    )
    finished = tqdm(Parallel(n_jobs, return_as="generator")(jobs), total=len(tasks), disable=None)
    rows = {name: [] for name in runs}
    for own, (name, count, run) in zip(finished, tasks, strict=True):
        rows[name] += [{"N": count, "run": run, **row} for row in own]
    return {name: pd.DataFrame(listed) for name, listed in rows.items()}
