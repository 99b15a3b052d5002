"""What all subcommands share: the script's arguments, errors as exit statuses, and warnings."""

import functools
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from wdro_compile.errors import SolveError, WdroError

NO_OPTIMUM = 1
WRONG_INPUT = 2


def script_command(function: Callable[..., None]) -> click.Command:
    """A subcommand that takes `script` and its `arguments`, and reports our errors plainly."""

    @click.command(no_args_is_help=True)
    @click.argument("script", type=click.Path(exists=True, dir_okay=False, path_type=Path))
    @click.argument("arguments", nargs=-1, metavar="[-- ARGUMENTS]")
    @functools.wraps(function)
    def command(**given: Any) -> None:
        warnings.formatwarning = _formatted
        try:
            function(**given)
        except WdroError as error:
            notes = getattr(error, "__notes__", [])
            kind = next(k for k in type(error).__mro__ if k.__module__ == WdroError.__module__)
            click.echo("\n".join([f"{kind.__name__}: {error}", *notes]), err=True)
            raise SystemExit(NO_OPTIMUM if isinstance(error, SolveError) else WRONG_INPUT) from None

    return command


def require_solver(name: str | None) -> None:
    """A solver that is not installed makes a wrong call, and not a problem without an optimum."""
    if name is None or name.lower() in ("highs", "clarabel"):
        return
    from wdro_compile.export import pyomo_solver  # Pyomo takes a second to load

    try:
        pyomo_solver.require(name)
    except SolveError as error:
        raise click.BadParameter(str(error), param_hint="--solver") from None


def _formatted(
    message: Warning | str,
    category: type[Warning],
    filename: str,
    lineno: int,
    line: str | None = None,
) -> str:
    """Ours are about the model, and their place would be a line of the command itself."""
    place = "" if category is UserWarning else f"{filename}:{lineno}: "
    return f"{place}Warning: {message}\n"
