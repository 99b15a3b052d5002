"""A progress bar for long solves, on a terminal only."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Report = Callable[[float, float | None], None]  # takes the best objective and the best bound

QUIET_SECONDS = 2.0
_REFRESH_SECONDS = 0.25
_DIGITS = 7  # of agreement between the bounds, at which the bar is full


def ignore(_objective: float, _bound: float | None) -> None:
    """A report that goes nowhere."""


@contextmanager
def progress() -> Iterator[Report]:
    """Show the bounds that are reported, once the work has gone on for a while."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield ignore
        return
    bounds, is_over, began = (-math.inf, math.inf), threading.Event(), time.monotonic()

    def report(objective: float, bound: float | None) -> None:
        nonlocal bounds
        if bound is not None:
            bounds = min(objective, bound), max(objective, bound)

    # A thread of its own keeps the clock running while one program takes long.
    def show() -> None:
        if is_over.wait(QUIET_SECONDS):
            return
        from tqdm import tqdm

        with tqdm(total=_DIGITS, bar_format="solving |{bar:20}| {desc}", leave=False) as bar:
            while not is_over.is_set():
                (lower, upper), known, bar.n = bounds, "no gap yet", 0
                if math.isfinite(upper - lower):
                    gap = (upper - lower) / (max(abs(lower), abs(upper)) or 1.0)
                    known, bar.n = f"gap {gap:.1e}", -math.log10(min(max(gap, 0.1**_DIGITS), 1))
                if lower > -math.inf or upper < math.inf:
                    known = f"optimum in [{lower:.7g}, {upper:.7g}], {known}"
                bar.set_description_str(f"{known}, {time.monotonic() - began:.0f} s")
                is_over.wait(_REFRESH_SECONDS)

    painter = threading.Thread(target=show, daemon=True)
    painter.start()
    try:
        yield report
    finally:
        is_over.set()
        painter.join()
