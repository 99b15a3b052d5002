"""Figures 4 to 10 of the paper, from the studies' tables."""

import numpy as np
from market import ASSETS, true_optimum
from matplotlib import colormaps
from matplotlib.figure import Figure
from summaries import brackets, by_grid, holds, mean_radii, optimally_sized

COLORS = {"SAA": "C0", "Wasserstein": "C2", "upper": "C3", "lower": "C0"}


def weights(tables):
    figure, panels = _by_size(tables["by_radius"], "Figure 4: mean weights")
    for ax, own in panels:
        means = own.groupby("radius")[list(range(1, ASSETS + 1))].mean()
        colors = colormaps["turbo"](np.linspace(0.05, 0.95, ASSETS))
        ax.stackplot(means.index, means.T, colors=colors, labels=means.columns)
        ax.set(ylim=(0, 1), ylabel="weight")
    ax.legend(title="asset", loc="center left", bbox_to_anchor=(1, 0.5), reverse=True, fontsize=7)
    return figure


def cost_by_radius(tables):
    title = "Figure 5: out-of-sample cost (solid) and reliability (dashed)"
    figure, panels = _by_size(tables["by_radius"], title)
    for ax, own in panels:
        _tube(ax, own, "radius", "cost", COLORS["Wasserstein"])
        _reliability(ax, holds(own).groupby(own["radius"]).mean())
        ax.set_ylabel("out-of-sample cost")
    return figure


def performance(tables):
    table = tables["for_performance"]
    rows = {name: table[table["method"].isin(["SAA", name])] for name in ("holdout", "k-fold")}
    rows["optimal radius"] = optimally_sized(tables["by_radius"])
    return _against_saa(rows, "Figure 6: radii chosen for performance")


def reliability(tables):
    by_beta = tables["for_reliability"].groupby("beta")
    rows = {f"β = {beta:.0%}": own for beta, own in by_beta}
    figure = _against_saa(rows, "Figure 7: radii and SAA offsets chosen by the bootstrap")
    for ax, beta in zip(figure.axes[2::3], by_beta.groups, strict=True):
        ax.axhline(1 - beta, color="k", linestyle="--", linewidth=1, label="target")
        ax.legend(handles=ax.lines[-1:], loc="lower right")
    return figure


def radii(tables):
    figure = Figure(figsize=(5.5, 3.8), layout="constrained")
    _decay(figure.subplots(), mean_radii(tables), "Figure 8: mean radii")
    return figure


def bounds_by_radius(tables):
    title = "Figure 9: bounds minus the true probability (solid), reliability (dashed)"
    figure, panels = _by_size(tables["bounds_by_radius"], title)
    for ax, own in panels:
        for side in ("upper", "lower"):
            _tube(ax, own, "radius", side, COLORS[side], f"{side} bound")
        _reliability(ax, brackets(own).groupby(own["radius"]).mean())
        ax.axhline(0, color="0.5", linewidth=0.6)
        ax.set_ylabel("excess and shortfall")
    ax.legend(loc="center left", bbox_to_anchor=(0.15, 0.55))
    return figure


def bounds_by_size(tables):
    figure = Figure(figsize=(8.5, 5.8), layout="constrained")
    figure.suptitle("Figure 10: cross-validated bounds and their mean radii")
    rows = figure.subplots(2, 2, sharey="col")
    for (errors, decay), (grid, table) in zip(
        rows, by_grid(tables).groupby("grid", sort=False), strict=True
    ):
        for side, own in table.groupby("side"):
            _tube(errors, own, "N", "error", COLORS[side], f"{side} bound")
        errors.axhline(0, color="0.5", linewidth=0.6)
        errors.set(xscale="log", xlabel="N", ylabel="bound minus true probability", title=grid)
        errors.legend()
        _decay(decay, table.pivot_table("radius", "N", "side"), grid)
    return figure


ALL = {
    "figure-04-weights": weights,
    "figure-05-cost": cost_by_radius,
    "figure-06-performance": performance,
    "figure-07-reliability": reliability,
    "figure-08-radii": radii,
    "figure-09-bounds": bounds_by_radius,
    "figure-10-calibrated-bounds": bounds_by_size,
}


def _by_size(table, title):
    """A panel against the radius for each of the paper's sample sizes that was run."""
    groups = [(count, own) for count, own in table.groupby("N") if count in (30, 300, 3000)]
    figure = Figure(figsize=(max(3.5 * len(groups), 8), 3.2), layout="constrained")
    figure.suptitle(title)
    panels = []
    for ax, (count, own) in zip(
        figure.subplots(1, len(groups), squeeze=False)[0], groups, strict=True
    ):
        ax.set_xscale("symlog", linthresh=1e-3, linscale=0.4)
        ax.set(xlim=(0, 0.9), xlabel="radius", title=f"N = {count}, {own['run'].nunique()} runs")
        panels.append((ax, own))
    return figure, panels


def _against_saa(rows, title):
    figure = Figure(figsize=(10, 2.6 * len(rows) + 0.3), layout="constrained")
    figure.suptitle(title)
    for axes, (name, table) in zip(figure.subplots(len(rows), 3), rows.items(), strict=True):
        for is_saa, own in table.groupby(table["method"] == "SAA"):
            label = "SAA" if is_saa else "Wasserstein"
            _tube(axes[0], own, "N", "cost", COLORS[label], label)
            _tube(axes[1], own, "N", "certificate", COLORS[label])
            axes[2].plot(holds(own).groupby(own["N"]).mean(), ".-", color=COLORS[label])
        for ax in axes[:2]:
            ax.axhline(true_optimum(), color="k", linestyle="--", linewidth=1, label="J*")
        for ax, what in zip(
            axes, ("out-of-sample cost", "certificate", "reliability"), strict=True
        ):
            ax.set(xscale="log", xlabel="N", ylabel=what, title=name)
        axes[2].set_ylim(0, 1.03)
    figure.axes[0].legend()
    return figure


def _tube(ax, table, along, column, color, label=None):
    """The mean over the runs, between their 20% and 80% quantiles."""
    groups = table.groupby(along)[column]
    means = groups.mean()
    ax.plot(means, color=color, label=label)
    ax.fill_between(
        means.index, groups.quantile(0.2), groups.quantile(0.8), color=color, alpha=0.2, lw=0
    )


def _reliability(ax, shares):
    twin = ax.twinx()
    twin.plot(shares, "k--", linewidth=1)
    twin.set(ylim=(0, 1.03), ylabel="reliability")


def _decay(ax, means, title):
    for name, column in means.items():
        ax.plot(column[column > 0], ".-", color=COLORS.get(name), label=name)
    sizes = means.index.to_numpy()
    level = np.nanmean(means.mul(sizes**0.5, axis=0)) or 1.0
    ax.plot(sizes, level / sizes**0.5, "k:", label="slope −1/2")
    ax.set(xscale="log", yscale="log", xlabel="N", ylabel="radius", title=title)
    ax.legend(fontsize=8)
