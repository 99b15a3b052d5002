"""Logistic regression with label noise, against the same program in CVXPY with Clarabel.

python -m tests.benchmarks.labels [SAMPLES]

Times are CPU seconds. CVXPY runs in a process of its own, which is stopped at 15 times ours.
"""

import math
import multiprocessing
import resource
import signal
import sys
import time

import cvxpy as cp
import numpy as np
import sympy as sp

import wdro_compile as wd
from tests.benchmarks.timing import check_agreement, print_table

FEATURES, RADIUS, FLIP, PATIENCE = 50, 0.02, 1.0, 15


def data(count):
    random = np.random.default_rng(0)
    features = random.normal(size=(count, FEATURES))
    scores = features @ random.normal(0, 0.5, FEATURES) + random.logistic(size=count)
    return features, np.sign(scores)


def ours(features, labels):
    x, w, (y, b) = wd.array("x", FEATURES), wd.array("w", FEATURES), sp.symbols("y b")
    ball = wd.WassersteinBall([x, y], np.c_[features, labels], RADIUS, norm=2, discrete={y: FLIP})
    loss = sp.log(1 + sp.exp(-y * (w @ x + b)))
    return wd.Problem(minimize=ball.max_expectation(loss)).solve().value


def by_hand(features, labels):
    """A flip raises the logistic loss by the margin, so a sample needs only one such loss."""
    w, b, price = cp.Variable(FEATURES), cp.Variable(), cp.Variable()
    margins = cp.multiply(labels, features @ w + b)
    losses = cp.logistic(-margins) + cp.pos(margins - FLIP * price)
    objective = cp.Minimize(RADIUS * price + cp.mean(losses))
    return cp.Problem(objective, [cp.norm(w) <= price]).solve("CLARABEL")


def measured(fit, count):
    given, start = data(count), time.process_time()
    return fit(*given), time.process_time() - start


def stopped_after(seconds, count, answers):
    most = math.ceil(time.process_time() + seconds) + 1
    resource.setrlimit(resource.RLIMIT_CPU, (most, most))
    answers.put(measured(by_hand, count))


def compared(count):
    value, seconds = measured(ours, count)
    context, limit = multiprocessing.get_context("spawn"), PATIENCE * seconds
    answers = context.SimpleQueue()
    process = context.Process(target=stopped_after, args=(limit, count, answers))
    process.start()
    process.join()
    if answers.empty():
        if process.exitcode not in (-signal.SIGXCPU, -signal.SIGKILL):
            raise SystemExit("CVXPY failed before its limit")
        return f"{count:,}", f"{seconds:.2g}", f"over {limit:.0f}", f"over {PATIENCE}"
    reference, theirs = answers.get()
    check_agreement(value, reference, 1e-5)
    return f"{count:,}", f"{seconds:.2g}", f"{theirs:.2g}", f"{theirs / seconds:.1f}"


if __name__ == "__main__":
    measured(ours, 100)  # loads the package
    counts = [*map(int, sys.argv[1:])] or [100_000]
    print_table(("samples", "ours, s", "CVXPY, s", "ratio"), [*map(compared, counts)])
