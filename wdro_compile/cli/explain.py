"""`wdro-compile explain`."""

import contextlib
import sys
from pathlib import Path

import click

from wdro_compile.cli.common import script_command
from wdro_compile.cli.script import load_problem


@script_command
@click.option("--latex", is_flag=True, help="Print a whole LaTeX document.")
def explain(script: Path, arguments: tuple[str, ...], latex: bool) -> None:
    """Show how the problem that SCRIPT defines becomes a finite program."""
    with contextlib.redirect_stdout(sys.stderr):  # what the script prints is no part of it
        derivation = load_problem(script, arguments).explain()
    text = derivation.latex(standalone=True) if latex else f"{derivation}\n"
    encoding = sys.stdout.encoding or "utf-8"
    click.echo(text.encode(encoding, "backslashreplace").decode(encoding), nl=False)
