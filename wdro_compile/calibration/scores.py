"""How each radius did in each trial."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from wdro_compile.arrays import Flags, Floats
from wdro_compile.solve.outcome import Outcome
from wdro_compile.tolerances import OPTIMALITY_GAP


@dataclass(frozen=True, eq=False)
class Scores:
    """Arrays with a row per trial and a column per radius. NaN stands for no solution.

    Attributes:
        certificate: The optimal value on the training samples.
        validation: The objective of those decisions on the validation samples.
        feasible: Whether they exist, and satisfy the constraints on the validation samples.
        outcomes: The solutions themselves.
    """

    radii: Floats
    maximize: bool
    certificate: Floats
    validation: Floats
    feasible: Flags
    outcomes: Sequence[Sequence[Outcome | None]]

    @property
    def reliable(self) -> Flags:
        """Where the decisions are feasible and do at least as well as was certified."""
        costs = self._cost(self.validation), self._cost(self.certificate)
        return self.feasible & self._at_most(*costs)

    @property
    def finite(self) -> Flags:
        """Where the decisions are feasible and validate at a finite cost."""
        return np.isfinite(self._feasible_costs())

    @property
    def best(self) -> Flags:
        """Where no feasible decisions of the same trial validate better."""
        costs = self._feasible_costs()
        return self.finite & self._at_most(costs, costs.min(axis=1, keepdims=True))

    @property
    def best_overall(self) -> int | None:
        """The place of the least radius that is always feasible and validates best on average."""
        means = self._feasible_costs().mean(axis=0)
        if not np.isfinite(means).any():
            return None
        return int(self._at_most(means, means.min()).all(axis=0).argmax())

    def among(self, allowed: Flags) -> "Scores":
        """The same scores, in which only the allowed entries count as feasible."""
        return replace(self, feasible=self.feasible & allowed)

    def table(self) -> pd.DataFrame:
        """Means over the trials. One over the solved trials alone would flatter a radius."""
        columns = self._columns | {"solved": ~np.isnan(self.certificate)}
        means = {name: values.mean(axis=0) for name, values in columns.items()}
        table = pd.DataFrame(means, index=pd.Index(self.radii, name="radius"))
        return table.rename(columns={"reliable": "reliability"})

    def details(self) -> pd.DataFrame:
        levels = [range(len(self.feasible)), self.radii.tolist()]
        index = pd.MultiIndex.from_product(levels, names=["split", "radius"])
        return pd.DataFrame({name: values.ravel() for name, values in self._columns.items()}, index)

    @property
    def _columns(self) -> dict[str, Floats | Flags]:
        names = "certificate", "validation", "reliable", "feasible"
        return {name: getattr(self, name) for name in names}

    def _feasible_costs(self) -> Floats:
        return np.where(self.feasible, self._cost(self.validation), np.inf)

    def _cost(self, values: Floats) -> Floats:
        return -values if self.maximize else values

    def _at_most(self, first: Floats, second: Floats) -> Flags:
        # Near zero, rounding is relative to the trial's value at its least radius with a solution.
        least = np.isfinite(self.certificate).argmax(axis=1, keepdims=True)
        unit = np.abs(np.take_along_axis(self.certificate, least, axis=1))
        return np.asarray(first <= second + OPTIMALITY_GAP * np.maximum(np.abs(second), unit))
