"""The results of one problem at several radii."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any, overload

from wdro_compile.results.result import Result

if TYPE_CHECKING:
    import pandas as pd


class Sweep(Sequence[Result]):
    """What `Problem.sweep` returns: a `Result` per radius, in the order that they were given.

    >>> import sympy as sp, wdro_compile as wd
    >>> u, x = sp.symbols("u x")
    >>> cost = wd.WassersteinBall(u, [1, 3], radius=0).max_expectation(u)
    >>> swept = wd.Problem(minimize=x, subject_to=[cost <= x, x <= 4]).sweep([0, 1, 5])
    >>> swept.table["status"].tolist(), swept.decisions["x"].tolist()
    (['optimal', 'optimal', 'infeasible'], [2.0, 3.0, nan])
    """

    def __init__(self, radii: Sequence[float], results: Sequence[Result]) -> None:
        self._radii, self._results = tuple(radii), tuple(results)

    @property
    def radii(self) -> tuple[float, ...]:
        """The radius of each result."""
        return self._radii

    @property
    def table(self) -> pd.DataFrame:
        """The `status`, `value` and `exact` of each radius. A missing value is NaN."""
        rows = [(r.status, r._outcome.objective, r.exact) for r in self._results]
        return self._frame(rows, ["status", "value", "exact"]).astype({"value": float})

    @property
    def decisions(self) -> pd.DataFrame:
        """A row per radius and a column per decision. A row without a solution is NaN."""
        solved = [r.decisions if r._outcome.objective is not None else {} for r in self._results]
        declared = self._results[0]._model.own_decisions if self._results else []
        symbols = [*dict.fromkeys(chain(declared, *solved))]
        rows = [[decisions.get(symbol, math.nan) for symbol in symbols] for decisions in solved]
        return self._frame(rows, [*map(str, symbols)])

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> Sweep: ...
    def __getitem__(self, index: int | slice) -> Result | Sweep:
        if isinstance(index, slice):
            return Sweep(self._radii[index], self._results[index])
        return self._results[index]

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return repr(self.table)

    def _frame(self, rows: Sequence[Sequence[Any]], columns: Sequence[str]) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(rows, index=pd.Index(self._radii, name="radius"), columns=list(columns))
