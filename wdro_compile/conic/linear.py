"""Affine forms in the columns of a template, whose coefficients may depend on the data."""

from __future__ import annotations

from collections.abc import Iterable

CONSTANT = -1  # in place of a column: the number 1
PLAIN = -1  # in place of a datum: the coefficient is multiplied by nothing
MEAN = -2  # in place of a datum: the column is averaged over the samples, by weight


class Linear:
    """The sum of coefficient · datum · column over `terms`, keyed by (column, datum)."""

    __slots__ = ("terms",)

    def __init__(self, terms: dict[tuple[int, int], float]) -> None:
        self.terms = terms

    @staticmethod
    def of(value: Linear | float) -> Linear:
        if isinstance(value, Linear):
            return value
        return Linear({(CONSTANT, PLAIN): float(value)} if value else {})

    @staticmethod
    def sum(forms: Iterable[Linear]) -> Linear:
        terms: dict[tuple[int, int], float] = {}
        for form in forms:
            for key, coefficient in form.terms.items():
                terms[key] = terms.get(key, 0.0) + coefficient
        return Linear(terms if all(terms.values()) else {k: c for k, c in terms.items() if c})

    @property
    def column(self) -> int:
        """The column of a form that is one variable."""
        ((column, _),) = self.terms
        return column

    @property
    def number(self) -> float | None:
        """The value of a form that depends on no column and no datum."""
        if any(key != (CONSTANT, PLAIN) for key in self.terms):
            return None
        return self.terms.get((CONSTANT, PLAIN), 0.0)

    def times(self, datum: int) -> Linear:
        """This form, which must be free of data, multiplied by a datum."""
        if any(present != PLAIN for _, present in self.terms):
            raise ValueError("a coefficient can depend on one datum only")
        return Linear({(column, datum): value for (column, _), value in self.terms.items()})

    def mean(self) -> Linear:
        """The weighted mean over the samples of a form in per-sample columns."""
        return self.times(MEAN)

    def __add__(self, other: Linear | float) -> Linear:
        return Linear.sum((self, Linear.of(other)))

    __radd__ = __add__

    def __mul__(self, factor: float) -> Linear:
        return Linear({key: value * factor for key, value in self.terms.items()} if factor else {})

    __rmul__ = __mul__

    def __neg__(self) -> Linear:
        return self * -1.0

    def __sub__(self, other: Linear | float) -> Linear:
        return self + -other

    def __rsub__(self, other: float) -> Linear:
        return -self + other

    def __repr__(self) -> str:
        return f"Linear({self.terms})"
