"""Let Ctrl-C reach Python while a solver runs."""

import ctypes
import os
import selectors
import signal
import socket
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeVar

T = TypeVar("T")

_GRACE_SECONDS = 1.0
_POLL_SECONDS = 0.1
_WATCH_SECONDS = 0.005


def interruptibly(run: Callable[[threading.Event], T]) -> T:
    """Call `run` on a thread of its own. On Ctrl-C, set the event that it should stop on."""
    stop = threading.Event()
    if not _is_main_thread():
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


@contextmanager
def never_swallowed() -> Iterator[None]:
    """Raise what the handler of Ctrl-C raised, even if the code inside has caught it."""
    handler, raised = signal.getsignal(signal.SIGINT), list[BaseException]()
    if not callable(handler) or not _is_main_thread():
        yield
        return

    def recording(number: int, frame: Any) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            raised.append(error)
            raise

    signal.signal(signal.SIGINT, recording)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if raised:
            raise raised[0]


def hand_back() -> None:
    """Give Python the Ctrl-C that a solver's own handler has taken."""
    signal.raise_signal(signal.SIGINT)
    if not _is_main_thread():
        raise KeyboardInterrupt


@contextmanager
def handler_kept(stop: Callable[[], None]) -> Iterator[None]:
    """Call `stop` on Ctrl-C, for a solver that removes Python's handler so that the process dies.

    Python lets only the main thread set a handler, and that one may be inside the solver.
    """
    address, api = ctypes.c_void_p, ctypes.pythonapi
    handler = ctypes.PYFUNCTYPE(address, ctypes.c_int)(("PyOS_getsig", api))(signal.SIGINT)
    install = ctypes.PYFUNCTYPE(address, ctypes.c_int, address)(("PyOS_setsig", api))
    (signals, sender), listener = socket.socketpair(), -1

    def watch() -> None:
        is_interrupted = False
        while True:
            install(signal.SIGINT, handler)
            if selector.select(_WATCH_SECONDS):
                if not (numbers := signals.recv(64)):
                    return
                is_interrupted |= signal.SIGINT in numbers
                with suppress(OSError):
                    os.write(listener, numbers)  # an event loop may wait for signals too
            if is_interrupted:
                stop()

    with signals, sender, selectors.DefaultSelector() as selector, ExitStack() as stack:
        selector.register(signals, selectors.EVENT_READ)
        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        stack.callback(watcher.join)
        stack.callback(sender.close)
        if _is_main_thread():
            sender.setblocking(False)
            listener = signal.set_wakeup_fd(sender.fileno())
            stack.callback(signal.set_wakeup_fd, listener)
        yield


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
