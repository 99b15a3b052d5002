"""`wdro-compile calibrate`."""

from __future__ import annotations

import contextlib
import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from wdro_compile.cli.common import NO_OPTIMUM, require_solver, script_command
from wdro_compile.cli.script import load_script, output_to_stderr
from wdro_compile.cli.solve import summary
from wdro_compile.errors import DataError, ModelError

if TYPE_CHECKING:
    from wdro_compile.calibration.calibrate import Calibration


def _radii(_context: click.Context, _option: click.Parameter, text: str | None) -> Any:
    if text is None or text == "paper":
        return text
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter("give numbers with commas between them, or 'paper'") from None


@script_command
@click.option(
    "--method",
    type=click.Choice(["holdout", "kfold", "bootstrap"]),
    help="How to choose. The default is kfold, or bootstrap with --beta.",
)
@click.option("--radii", callback=_radii, metavar="R,R,...", help="The candidates, or 'paper'.")
@click.option("--beta", type=float, help="The bootstrap's chance that the certificate fails.")
@click.option("--validation-share", type=float, help="What a holdout sets aside.  [default: 0.2]")
@click.option("--folds", type=int, help="The number of folds.  [default: 5]")
@click.option("--resamples", type=int, help="The bootstrap's resamples.  [default: 50]")
@click.option("--ordered", is_flag=True, help="Validate on later rows than those that train.")
@click.option("--ball", metavar="NAME", help="The script's name for the ball, if it has several.")
@click.option("--seed", type=int, default=0, show_default=True, help="Decides the splits.")
@click.option("--jobs", "n_jobs", type=int, help="Worker processes; -1 is one per core.")
@click.option("--solver", metavar="NAME", help="highs, clarabel, or a solver that Pyomo knows.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Draw the certificate and the validation value to this file: .png, .svg or .pdf.",
)
def calibrate(
    script: Path,
    arguments: tuple[str, ...],
    method: str | None,
    ball: str | None,
    as_json: bool,
    plot: Path | None,
    **options: Any,
) -> None:
    """Choose the radius of the problem that SCRIPT defines, from its samples."""
    from wdro_compile.calibration.calibrate import calibrate as choose

    draw = None if plot is None else _painter(plot.absolute())
    method = method or ("kfold" if options["beta"] is None else "bootstrap")
    with output_to_stderr() if as_json else contextlib.nullcontext():
        problem, names = load_script(script, arguments)
        require_solver(options["solver"])
        if ball is not None and ball not in names:
            raise ModelError(
                f"{script} does not define `{ball}`.",
                remedy="pass --ball the name that the script gives the ball at its top level",
            )
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            chosen = choose(problem, method, ball=ball and names[ball], **options)
    click.echo(json.dumps(_summary(chosen)) if as_json else _report(chosen))
    for warning in caught:
        click.echo(f"Warning: {warning.message}", err=True)
    if draw:
        draw(chosen)
    if chosen.result.status != "optimal":
        raise SystemExit(NO_OPTIMUM)


def _report(chosen: Calibration) -> str:
    table = chosen.table.reset_index().to_string(index=False, float_format="{:.5g}".format)
    return f"{table}\n\n{chosen}"


def _summary(chosen: Calibration) -> dict[str, Any]:
    rows = chosen.table.reset_index().to_dict("records")
    # JSON has neither NaN nor infinity.
    table = json.loads(json.dumps(rows), parse_constant=lambda _: None)
    choice = {"method": chosen.method, "radius": chosen.radius}
    return {**choice, **summary(chosen.result), "table": table}


def _painter(path: Path) -> Callable[[Calibration], None]:
    """What can keep the picture from being written is checked before the long computation."""
    try:
        from wdro_compile import plots
    except ImportError as error:
        raise ModelError(str(error)) from None
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    if path.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise DataError("this is no picture format.", where=path, remedy="use .png, .svg or .pdf")
    if not path.parent.is_dir():
        raise DataError(
            "the picture's folder does not exist.", where=path.parent, remedy="create it first"
        )

    def draw(chosen: Calibration) -> None:
        plots.calibration(chosen, figure.subplots())
        try:
            figure.savefig(path, dpi=150)
        except OSError as error:
            raise DataError(
                "the picture cannot be written.", because=str(error), remedy="choose another path"
            ) from None

    return draw
