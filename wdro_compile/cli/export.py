"""`wdro-compile export`."""

from pathlib import Path

import click

from wdro_compile.cli.common import script_command
from wdro_compile.cli.script import load_problem


@script_command
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    help="The file to write: .lp, .mps or .nl, with .gz after it to compress.",
)
@click.option("--dual", is_flag=True, help="Write program (13) and not (11).")
@click.option("--textbook", is_flag=True, help="Give each sample its own multipliers.")
def export(
    script: Path, arguments: tuple[str, ...], output: Path, dual: bool, textbook: bool
) -> None:
    """Write the finite program of the problem that SCRIPT defines."""
    output = output.absolute()  # the script may change the working directory
    load_problem(script, arguments).write(output, dual=dual, compact=not textbook)
