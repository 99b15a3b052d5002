"""How each radius did in each trial."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from wdro_compile.arrays import Flags, Floats

_TIE = 1e-7  # values this close, relatively, differ by a solver's rounding


@dataclass(frozen=True, eq=False)
class Scores:
    """Arrays with a row per trial and a column per radius. NaN stands for no solution.

    Attributes:
        certificate: The optimal value on the training samples.
        validation: The objective of those decisions on the validation samples.
        feasible: Whether they exist, and satisfy the constraints on the validation samples.
    """

    radii: Floats
    maximize: bool
    certificate: Floats
    validation: Floats
    feasible: Flags

    @property
    def reliable(self) -> Flags:
        """Where the decisions are feasible and do at least as well as was certified."""
        return self.feasible & _at_most(self._cost(self.validation), self._cost(self.certificate))

    @property
    def best(self) -> Flags:
        """Where no feasible decisions of the same trial validate better."""
        costs = np.where(self.feasible, self._cost(self.validation), np.inf)
        return np.isfinite(costs) & _at_most(costs, costs.min(axis=1, keepdims=True))

    def table(self) -> pd.DataFrame:
        """Means over the trials. One over the solved trials alone would flatter a radius."""
        columns = {
            "certificate": self.certificate,
            "validation": self.validation,
            "reliability": self.reliable,
            "feasible": self.feasible,
            "solved": ~np.isnan(self.certificate),
        }
        means = {name: values.mean(axis=0) for name, values in columns.items()}
        return pd.DataFrame(means, index=pd.Index(self.radii, name="radius"))

    def details(self) -> pd.DataFrame:
        index = pd.MultiIndex.from_product(
            [range(len(self.feasible)), self.radii.tolist()], names=["split", "radius"]
        )
        columns = {
            "certificate": self.certificate,
            "validation": self.validation,
            "reliable": self.reliable,
            "feasible": self.feasible,
        }
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index=index)

    def _cost(self, values: Floats) -> Floats:
        return -values if self.maximize else values


def _at_most(first: Floats, second: Floats) -> Flags:
    return np.asarray(first <= second + _TIE * np.abs(second))
