"""`wdro-compile solve`."""

import contextlib
import json
from pathlib import Path
from typing import Any

import click

from wdro_compile.cli.common import NO_OPTIMUM, require_solver, script_command
from wdro_compile.cli.script import load_problem, output_to_stderr
from wdro_compile.errors import SolveError
from wdro_compile.results.result import Result
from wdro_compile.solve.methods import METHODS


@script_command
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")
@click.option("--solver", metavar="NAME", help="highs, clarabel, or a solver that Pyomo knows.")
@click.option("--method", type=click.Choice(METHODS), default="auto", help="How to solve.")
@click.option("--time-limit", type=click.FloatRange(min=0), metavar="SECONDS", help="When to stop.")
def solve(
    script: Path,
    arguments: tuple[str, ...],
    as_json: bool,
    solver: str | None,
    method: str,
    time_limit: float | None,
) -> None:
    """Solve the problem that SCRIPT defines."""
    with output_to_stderr() if as_json else contextlib.nullcontext():
        problem = load_problem(script, arguments)
        require_solver(solver)
        result = problem.solve(solver, method, time_limit)
    click.echo(json.dumps(summary(result)) if as_json else str(result))
    if result.status != "optimal":
        raise SystemExit(NO_OPTIMUM)


def summary(result: Result) -> dict[str, Any]:
    """A result in JSON's types."""
    try:
        value, by_symbol = result.value, result.decisions
    except SolveError:
        value, by_symbol = None, {}
    decisions: dict[str, float] = {}
    for symbol, number in by_symbol.items():
        name = str(symbol)
        while name in decisions:  # dummies may share a name
            name += "'"
        decisions[name] = number
    return {"status": result.status, "value": value, "exact": result.exact, "decisions": decisions}
