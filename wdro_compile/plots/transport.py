"""A worst-case distribution beside the samples, with the moves that lead from them to it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from wdro_compile.arrays import Flags, Floats
from wdro_compile.errors import ModelError
from wdro_compile.language.expressions import symbols_in
from wdro_compile.plots.canvas import axes
from wdro_compile.results.distribution import Distribution

_SAMPLES, _WORST = "C0", "C3"
_VISIBLE = 1e-4  # of the picture's extent; a shorter move gets no arrow
_MOST_ARROWS = 300
_AREA = 60.0  # of the marker of a sample of average weight, among few
_ARROW = {"arrowstyle": "->", "color": "0.4", "linewidth": 0.9, "shrinkA": 3, "shrinkB": 3}


@dataclass(frozen=True, eq=False)
class _Masses:
    """Points in the coordinates that are drawn, and their probabilities."""

    points: Floats
    masses: Floats

    def merged(self, resolution: Floats) -> _Masses:
        """With the masses of points that coincide added up."""
        cells = np.round(self.points / resolution) + 0.0
        _, first, cell = np.unique(cells, axis=0, return_index=True, return_inverse=True)
        return _Masses(self.points[first], np.bincount(cell.ravel(), self.masses).astype(float))


def worst_case(distribution: Distribution, of: Any = None, ax: Axes | None = None) -> Axes:
    """The samples and a worst-case distribution, with an arrow for each move of mass.

    In one dimension the height shows the probability, and in two the area does. Of more than 300
    moves, those with the most mass times distance get an arrow.

    Args:
        distribution: What `Result.worst_case` returned, or its `approximate`.
        of: One or two uncertain symbols to project on. Needed where the ball has more.

    >>> import sympy as sp, wdro_compile as wd
    >>> from wdro_compile import plots
    >>> demand = sp.Symbol("demand")
    >>> ball = wd.WassersteinBall(demand, [1, 2], radius=0.5, support=demand <= 4)
    >>> worst = wd.evaluate(ball.max_expectation(sp.Max(0, demand - 2))).worst_case()
    >>> plots.worst_case(worst).get_xlabel()
    'demand'
    """
    if not isinstance(distribution, Distribution):
        raise ModelError(
            "this is not a distribution.", remedy="pass what result.worst_case() returned"
        )
    reduction = distribution._plan.reduction
    symbols, samples = reduction.term.ambiguity.symbols, reduction.samples
    shown = _coordinates(symbols, of)
    values = samples.values[:, shown]
    before = _Masses(values[samples.weighted_rows], samples.positive_weights)
    after = _Masses(distribution.atoms[:, shown], distribution.probabilities)
    starts = values[distribution.origins]

    extent = np.ptp(np.vstack([before.points, after.points]), axis=0)
    resolution = _VISIBLE * np.where(extent > 0, extent, 1.0)
    arrows = _arrows((after.points - starts) / resolution, after.masses)
    ax = axes(ax)
    draw = _on_a_line if len(shown) == 1 else _in_a_plane
    draw(ax, before.merged(resolution), after.merged(resolution))
    ends = after.points
    if len(shown) == 1:
        starts, ends = np.c_[starts, -after.masses], np.c_[ends, after.masses]
    for start, end in zip(starts[arrows], ends[arrows], strict=True):
        ax.annotate("", tuple(end), tuple(start), arrowprops=_ARROW)
    ax.set_xlabel(str(symbols[shown[0]]))
    ax.set_ylabel(str(symbols[shown[1]]) if len(shown) == 2 else "probability")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


def _coordinates(symbols: tuple[Any, ...], of: Any) -> list[int]:
    chosen = symbols if of is None else symbols_in(of, "of")
    if len(chosen) > 2 or not set(chosen) <= set(symbols):
        raise ModelError(
            "a picture shows one or two of the ball's uncertain symbols.",
            where=", ".join(map(str, chosen)),
            remedy=f"name them, as in of=[{', '.join(map(str, symbols[:2]))}]",
        )
    return [symbols.index(symbol) for symbol in chosen]


def _arrows(steps: Floats, masses: Floats) -> Flags:
    lengths = np.linalg.norm(steps, axis=1)
    is_large = np.zeros(len(steps), bool)
    is_large[np.argsort(-lengths * masses)[:_MOST_ARROWS]] = True
    return np.asarray(is_large & (lengths > 1))


def _on_a_line(ax: Axes, before: _Masses, after: _Masses) -> None:
    """The samples hang below the axis and the worst case stands on it, so neither hides."""
    for part, sign, color, label in (
        (before, -1, _SAMPLES, "samples"),
        (after, 1, _WORST, "worst case"),
    ):
        places, heights = part.points[:, 0], sign * part.masses
        ax.vlines(places, 0, heights, color=color)
        ax.plot(places, heights, "o", color=color, markersize=4, label=label)
    ax.axhline(0, color="0.3", linewidth=0.8)
    ax.yaxis.set_major_formatter(lambda height, _: f"{abs(height):.3g}")


def _in_a_plane(ax: Axes, before: _Masses, after: _Masses) -> None:
    count = len(before.masses)
    unit = _AREA * count * min(1.0, (30 / count) ** 0.5)
    ring = {"facecolors": "none", "edgecolors": _SAMPLES, "label": "samples"}
    disc = {"color": _WORST, "alpha": 0.6, "linewidths": 0, "label": "worst case"}
    for part, style in ((before, ring), (after, disc)):
        areas = np.maximum(unit * part.masses, 4.0)  # a tiny mass far out must stay visible
        ax.scatter(part.points[:, 0], part.points[:, 1], areas, **style)
