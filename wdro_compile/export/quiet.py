"""Keep a solver's log off the terminal, without losing what other threads print.

Pyomo's own capture takes the output of the whole process. It also reads through a pipe, on which a
solver that holds the GIL blocks for good once its log has filled it.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any

from pyomo.common import tee

_this_thread = threading.local()


class _Filter:
    """A stream that drops what a muted thread writes."""

    def __init__(self, stream: Any) -> None:
        self.unfiltered = stream

    def write(self, text: str) -> Any:
        is_muted = getattr(_this_thread, "is_muted", False)
        return len(text) if is_muted else self.unfiltered.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.unfiltered, name)


# Kept alive, because `print` in another thread holds no reference of its own before Python 3.12.
_filter_of = lru_cache(maxsize=8)(_Filter)


@contextmanager
def uncaptured() -> Iterator[None]:
    """Switch Pyomo's capture off."""
    mode, tee.OVERRIDE_CAPTURE_OUTPUT = tee.OVERRIDE_CAPTURE_OUTPUT, tee.CaptureOutputMode.DISABLE
    try:
        yield
    finally:
        tee.OVERRIDE_CAPTURE_OUTPUT = mode


@contextmanager
def muted() -> Iterator[None]:
    """Drop this thread's output. One thread at a time may call this."""
    with ExitStack() as stack:
        stack.enter_context(uncaptured())
        for descriptor, name in enumerate(("stdout", "stderr"), 1):
            stream = getattr(sys, name)
            if stream is None or isinstance(stream, _Filter):
                continue
            # What compiled code prints can be dropped only for the whole process.
            if threading.active_count() == 1:
                stream.flush()
                stack.enter_context(tee.redirect_fd(descriptor, synchronize=False))
            setattr(sys, name, _filter_of(stream))
            stack.callback(_restore, name)
        stack.callback(setattr, _this_thread, "is_muted", False)
        _this_thread.is_muted = True
        yield


def _restore(name: str) -> None:
    if isinstance(stream := getattr(sys, name), _Filter):  # or another thread has set its own
        setattr(sys, name, stream.unfiltered)
