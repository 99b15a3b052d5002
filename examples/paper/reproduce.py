"""Reproduce Section 7 of Mohajerin Esfahani and Kuhn: Figures 4 to 10, without LCX.

python examples/paper/reproduce.py --quick                # seconds, to see that it works
python examples/paper/reproduce.py                        # the manual's figures
python examples/paper/reproduce.py --runs 200 --jobs -1   # as many runs as the paper has
"""

from pathlib import Path

import click
import figures
import plan
import summaries


@click.command(help=__doc__.splitlines()[0])
@click.option("--quick", is_flag=True, help="One run at N = 10 and 30, with 10 resamples.")
@click.option("--runs", type=click.IntRange(min=1), help="Runs of every study at every size.")
@click.option("--jobs", default=1, help="Worker processes; -1 is one per core.")
@click.option(
    "--output",
    default="build/paper",
    show_default=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder for figures, tables and finished runs.",
)
def main(quick, runs, jobs, output):
    counts, options = (plan.QUICK, plan.QUICK_OPTIONS) if quick else (plan.RUNS, {})
    if runs:
        counts = {name: dict.fromkeys(sizes, runs) for name, sizes in counts.items()}
    tables = plan.tables(counts, options, output / "cache", jobs)
    for name, table in tables.items():
        table.to_csv(output / f"{name}.csv", index=False)
    for name, draw in figures.ALL.items():
        draw(tables).savefig(output / f"{name}.png", dpi=90)
    click.echo(f"{summaries.report(tables)}\n\nThe figures and tables are in {output}.")


if __name__ == "__main__":
    main()
