"""Time several ways of doing one job in one run, and print their ratios."""

import gc
import math
import time

from sympy.core.cache import clear_cache


def timed(job, repeats=3):
    """The job's result and its best wall time. Sympy's cache is emptied before each run."""
    best = math.inf
    for _ in range(repeats):
        clear_cache()
        gc.collect()
        start = time.perf_counter()
        result = job()
        best = min(best, time.perf_counter() - start)
    return result, best


def in_turns(jobs, rounds=5):
    """The best time of each job. They take turns, so that noise hits them alike."""
    times = [[timed(job, repeats=1)[1] for job in jobs] for _ in range(rounds)]
    return list(map(min, zip(*times, strict=True)))


def check_agreement(first, second, tolerance=1e-6):
    if not math.isclose(first, second, rel_tol=tolerance):
        raise SystemExit(f"the optima differ: {first!r} and {second!r}")


def print_table(headings, rows):
    """A Markdown table, ready for docs/performance.md."""
    for row in (headings, ["---"] * len(headings), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
