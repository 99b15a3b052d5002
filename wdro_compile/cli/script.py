"""Run a model script and take its `problem`."""

import contextlib
import os
import runpy
import sys
import traceback
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from wdro_compile.errors import ModelError, WdroError
from wdro_compile.problem import Problem


def load_problem(script: Path, arguments: Sequence[str]) -> Problem:
    return load_script(script, arguments)[0]


def load_script(script: Path, arguments: Sequence[str]) -> tuple[Problem, dict[str, Any]]:
    """Run the script as Python would, but under a name that keeps its `__main__` block off."""
    sys.argv = [str(script), *arguments]
    sys.path.insert(0, str(script.resolve().parent))
    path = str(script.absolute())  # `__file__` must survive a change of directory
    try:
        names = runpy.run_path(path, run_name="__wdro_compile__")
    except SystemExit as stop:
        raise ModelError(
            f"{script} exited before its end.",
            because=f"it gave {stop.code!r}",
            remedy='move the exit under `if __name__ == "__main__":`, and put the script\'s own '
            "arguments after --",
        ) from None
    except WdroError as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == path]
        error.add_note(f"  at:      {script}, line {frames[-1].lineno}")
        raise
    except Exception as error:
        raise ModelError(f"{script} failed.\n{_own_traceback(error, path)}") from None
    problem = names.get("problem")
    if not isinstance(problem, Problem):
        raise ModelError(
            f"{script} does not define `problem`.",
            because="" if problem is None else f"that name holds a {type(problem).__name__}",
            remedy="assign `problem = wd.Problem(...)` at the top level, outside __main__",
        )
    return problem, names


def _own_traceback(error: Exception, path: str) -> str:
    """The traceback from the script's first frame on."""
    entry = error.__traceback__
    while entry is not None and entry.tb_frame.f_code.co_filename != path:
        entry = entry.tb_next
    return "".join(traceback.format_exception(type(error), error, entry)).rstrip()


@contextlib.contextmanager
def output_to_stderr() -> Iterator[None]:
    """Keep standard output clear of what scripts, their subprocesses and solvers print."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)
