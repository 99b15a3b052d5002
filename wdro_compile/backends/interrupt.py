"""Let Ctrl-C reach Python while a solver runs."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")

_GRACE_SECONDS = 1.0
_POLL_SECONDS = 0.1


def interruptibly(run: Callable[[threading.Event], T]) -> T:
    """Call `run` on a thread of its own. On Ctrl-C, set the event that it should stop on."""
    stop = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        return run(stop)
    answer: Future[T] = Future()

    def work() -> None:
        try:
            answer.set_result(run(stop))
        except BaseException as error:
            answer.set_exception(error)

    # A daemon, because a solver does not look at the event in every phase.
    worker = threading.Thread(target=work, daemon=True)
    worker.start()
    try:
        while worker.is_alive():
            worker.join(_POLL_SECONDS)
    except BaseException:
        stop.set()
        worker.join(_GRACE_SECONDS)
        raise
    return answer.result()
