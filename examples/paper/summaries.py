"""What the figures and the checks of the paper's claims read from the studies' tables."""

import numpy as np
import pandas as pd
from market import ASSETS, true_optimum


def holds(table):
    return table["cost"] <= table["certificate"]


def brackets(table):
    return (table["lower"] <= 1e-9) & (table["upper"] >= -1e-9)


def optimally_sized(by_radius):
    """Each run's SAA portfolio, and the one at the least radius with the least true cost."""
    costs = by_radius["cost"].round(9).groupby([by_radius["N"], by_radius["run"]])
    best = by_radius.loc[costs.idxmin()].assign(method="optimal")
    average = by_radius[by_radius["radius"] == 0].assign(method="SAA")
    return pd.concat([best, average], ignore_index=True)


def mean_radii(tables):
    """A row per sample size and a column per method."""
    resampled = tables["for_reliability"].query("method != 'SAA'")
    named = resampled.assign(method=resampled["beta"].map("bootstrap, β = {:.0%}".format))
    every = pd.concat([optimally_sized(tables["by_radius"]), tables["for_performance"], named])
    return every.query("method != 'SAA'").pivot_table("radius", "N", "method")


def by_grid(tables):
    """The cross-validated bounds of both studies."""
    names = {"calibrated_bounds": "the paper's grid", "finer_bounds": "a finer grid"}
    return pd.concat([tables[study].assign(grid=grid) for study, grid in names.items()])


def report(tables):
    """The numbers behind each claim, as text."""
    bounds = by_grid(tables)
    parts = {
        "True optimum J*": f"{true_optimum():.5f}",
        "Against the radius": _against_the_radius(tables["by_radius"]),
        "Cost minus that of SAA on the same samples": _gain(tables["for_performance"]),
        "Reliability of the certificates chosen for performance": _shares(
            tables["for_performance"], ["method"]
        ),
        "Reliability after the bootstrap": _shares(tables["for_reliability"], ["beta", "method"]),
        "Mean radii, and their slope on logarithmic axes": _with_slopes(mean_radii(tables)),
        "Share of runs in which the bounds enclose the probability": _enclosure(
            tables["bounds_by_radius"]
        ),
        "Cross-validated bounds minus the probability": bounds.pivot_table(
            "error", "N", ["grid", "side"]
        ),
        "Their mean radii": _with_slopes(bounds.pivot_table("radius", "N", ["grid", "side"])),
    }
    return "\n\n".join(f"{heading}\n{_text(part)}" for heading, part in parts.items())


def _text(part):
    return part if isinstance(part, str) else part.to_string(float_format="{:.4g}".format)


def _against_the_radius(table):
    rows = {}
    for count, own in table.groupby("N"):
        costs = own.pivot(index="run", columns="radius", values="cost")
        best = costs.mean().idxmin()
        shares = holds(own).groupby(own["radius"]).mean()
        last = own[own["radius"] == own["radius"].max()]
        rows[count] = {
            "runs": len(costs),
            "last |x − 1/m|": (last[list(range(1, ASSETS + 1))] - 1 / ASSETS).abs().max(axis=None),
            "best radius": best,
            "its cost": costs[best].mean(),
            "SAA cost": costs[0].mean(),
            "s.e. of difference": (costs[best] - costs[0]).sem(),
            "reliability at 0": shares[0],
            "at best": shares[best],
            "largest fall": max(-shares.diff().min(), 0.0) + 0.0,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("N")


def _gain(table):
    costs = table.pivot(index=["N", "run"], columns="method", values="cost")
    return costs.drop(columns="SAA").sub(costs["SAA"], axis=0).groupby("N").agg(["mean", "sem"])


def _shares(table, columns):
    shares = table.assign(holds=holds(table)).pivot_table("holds", "N", columns)
    runs = table.groupby("N")["run"].nunique().rename("runs")
    return shares.set_index(runs, append=True)


def _enclosure(table):
    shares = table.assign(share=brackets(table)).pivot_table("share", "N", "radius")
    return shares[[0, 0.001, 0.002, 0.005, 0.01, 0.02]]


def _with_slopes(means):
    def slope(column):
        known = column[column > 0]
        return np.polyfit(np.log(known.index), np.log(known), 1)[0] if len(known) > 1 else np.nan

    return pd.concat([means, means.apply(slope).to_frame("slope").T])
