"""The entry point of the command."""

import io
import sys

import click

from wdro_compile.cli.calibrate import calibrate
from wdro_compile.cli.explain import explain
from wdro_compile.cli.export import export
from wdro_compile.cli.solve import solve


@click.group(
    commands=[solve, export, explain, calibrate],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="wdro-compile", prog_name="wdro-compile")
def main() -> None:
    """Compile Wasserstein distributionally robust problems.

    SCRIPT is a Python file that defines `problem`. It is run as code, so it must be one that you
    trust. Arguments after -- reach it in sys.argv.

    The exit status is 0 for success, 1 where there is no optimal solution, and 2 for a wrong
    model, data file or call.
    """
    # Derivations and labels hold characters that a legacy code page may lack.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
