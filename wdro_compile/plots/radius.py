"""Decisions and values against the radius."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import sympy as sp
from matplotlib import colormaps
from matplotlib.axes import Axes

from wdro_compile.arrays import Floats
from wdro_compile.errors import ModelError, SolveError
from wdro_compile.language.array.array import Array
from wdro_compile.plots.canvas import axes
from wdro_compile.results.sweep import Sweep

if TYPE_CHECKING:
    from wdro_compile.calibration.calibrate import Calibration

_LONGEST_LEGEND = 20
_WIDE = 30  # the ratio of the largest radius to the least, from which the axis is logarithmic


def decisions(sweep: Sweep, of: Any = None, stacked: bool = False, ax: Axes | None = None) -> Axes:
    """The optimal decisions against the radius. A radius without a solution leaves a gap.

    Args:
        sweep: What `Problem.sweep` returned.
        of: An array, a vector, an expression or a list of them. By default every decision.
        stacked: Draw areas on top of each other, as suits shares of a whole.

    >>> import sympy as sp, wdro_compile as wd
    >>> from wdro_compile import plots
    >>> u, x = sp.symbols("u x")
    >>> cost = wd.WassersteinBall(u, [1, 3], radius=0).max_expectation(u)
    >>> swept = wd.Problem(minimize=x, subject_to=[cost <= x]).sweep([0, 1, 2])
    >>> plots.decisions(swept).lines[0].get_ydata().tolist()
    [2.0, 3.0, 4.0]
    """
    if not isinstance(sweep, Sweep):
        raise ModelError("this is not a sweep.", remedy="pass what problem.sweep(radii) returned")
    table = (sweep.decisions if of is None else _values(sweep, of)).sort_index()
    if table.isna().all(axis=None):
        raise SolveError("the sweep has no decisions to draw, at any radius.")
    radii, values, count = table.index.to_numpy(), table.to_numpy().T, table.shape[1]
    if stacked and np.nanmin(values) < -1e-6 * np.nanmax(np.abs(values)):
        raise ModelError(
            "negative decisions cannot be stacked.", remedy="leave out `stacked`, or pass of=..."
        )
    ax = axes(ax)
    colors = [f"C{at}" for at in range(count)] if count <= 10 else _spectrum(count)
    if stacked:
        ax.stackplot(radii, values, labels=list(table.columns), colors=colors)
        ax.margins(0)
    else:
        for name, row, color in zip(table.columns, values, colors, strict=True):
            ax.plot(radii, row, marker=".", color=color, label=name)
    _radius_axis(ax, radii)
    ax.set_ylabel(table.columns[0] if count == 1 else "decision")
    if 1 < count <= _LONGEST_LEGEND:
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, reverse=stacked)
    return ax


def calibration(chosen: Calibration, ax: Axes | None = None) -> Axes:
    """The certificate and the validation value against the radius, with the choice marked.

    Lines are means over the splits, and bands span their 20% to 80% quantiles. Crosses mark the
    radii whose decisions broke a constraint on some validation samples.

    >>> import sympy as sp, wdro_compile as wd
    >>> from wdro_compile import plots
    >>> u = sp.Symbol("u")
    >>> mean = wd.WassersteinBall(u, [1, 2, 3, 4, 5], radius=0).max_expectation(u)
    >>> plots.calibration(wd.calibrate(mean, "kfold", [0, 1, 3, 9])).get_xlabel()
    'radius'
    """
    if not hasattr(chosen, "details"):
        raise ModelError("this is not a calibration.", remedy="pass what wd.calibrate returned")
    ax, table = axes(ax), chosen.table
    radii = table.index.to_numpy()
    for name, color in (("certificate", "C0"), ("validation", "C1")):
        by_split = chosen.details[name].to_numpy().reshape(-1, len(radii))
        ax.plot(radii, table[name], marker=".", color=color, label=name)
        if len(by_split) > 1:
            low, high = np.quantile(np.where(np.isinf(by_split), np.nan, by_split), [0.2, 0.8], 0)
            ax.fill_between(radii, low, high, color=color, alpha=0.2, linewidth=0)
    broken = table[table["feasible"] < table["solved"]]
    if len(broken):
        ax.plot(broken["validation"], "x", color="C3", label="infeasible in validation")
    ax.axvline(chosen.radius, color="0.3", linestyle="--", label=f"chosen: {chosen.radius:.3g}")
    _radius_axis(ax, radii)
    _keep_validation_readable(ax, chosen)
    ax.set(ylabel="objective", title=f"Radius by {chosen.method}")
    ax.legend()
    return ax


def _values(sweep: Sweep, of: Any) -> pd.DataFrame:
    parts = list(of) if isinstance(of, sp.MatrixBase | list | tuple | np.ndarray) else [of]
    names = [name for part in parts for name in _names(part)]
    is_solved = sweep.table["value"].notna()
    rows = [
        np.hstack([np.ravel(result[part]) for part in parts]) if solved else [np.nan] * len(names)
        for result, solved in zip(sweep, is_solved, strict=True)
    ]
    return pd.DataFrame(np.array(rows), index=list(sweep.radii), columns=names)


def _names(part: Any) -> list[str]:
    """An entry of an array that is more than a symbol goes by its index."""
    if not (isinstance(part, Array) and part.shape):
        return [*map(str, part if isinstance(part, sp.MatrixBase) else [part])]
    return [
        str(entry) if entry.is_Symbol else ", ".join(map(str, part.axes.index(at)))
        for at, entry in enumerate(part.entries())
    ]


def _spectrum(count: int) -> list[Any]:
    return list(colormaps["turbo"](np.linspace(0.05, 0.95, count)))


def _radius_axis(ax: Axes, radii: Floats) -> None:
    """Logarithmic for a wide grid, with a short linear stretch that takes in zero."""
    positive = radii[radii > 0]
    if len(positive) and positive.max() >= _WIDE * positive.min():
        if len(positive) == len(radii):
            ax.set_xscale("log")
        else:
            decade = 10.0 ** math.floor(math.log10(positive.min()))
            ax.set_xscale("symlog", linthresh=decade, linscale=0.4)
            ax.set_xlim(0, positive.max())
    ax.set_xlabel("radius")


def _keep_validation_readable(ax: Axes, chosen: Calibration) -> None:
    """A certificate grows without end, and would flatten the curve that the choice rests on."""
    table = chosen.table
    near = table["certificate"].iloc[: table.index.searchsorted(2 * chosen.radius) + 1]
    shown = np.r_[chosen.details["validation"], near]
    shown = shown[np.isfinite(shown)]
    if len(shown) and (span := np.ptp(shown)) > 1e-6 * np.abs(shown).max():
        low = max(ax.dataLim.ymin, shown.min() - 0.3 * span)
        high = min(ax.dataLim.ymax, shown.max() + 0.3 * span)
        ax.set_ylim(low - 0.05 * span, high + 0.05 * span)
