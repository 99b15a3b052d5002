"""`Max` and `Min` without sympy's pairwise comparison of the arguments."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.data.samples import is_pandas
from wdro_compile.errors import ModelError
from wdro_compile.language.expressions import is_array, is_vector, scalar


def _extremum(cls: type, sympy_class: Any, arguments: tuple[Any, ...]) -> Any:
    if len(arguments) == 1 and not isinstance(arguments[0], str):
        (only,) = arguments
        if is_array(only):
            return (np.max if cls is Max else np.min)(arguments[0])
        if is_pandas(only, "DataFrame"):  # a loop over it would give the headings
            only = only.to_numpy().flat
        if isinstance(only, Iterable | sp.MatrixBase):
            arguments = tuple(only)
    if not arguments:
        raise ModelError(f"{cls.__name__} has no arguments.", remedy="pass at least one expression")
    if arrays := [argument for argument in arguments if is_array(argument)]:
        return arrays[0].entrywise(cls, *arguments)
    for argument in arguments:
        if is_vector(argument) and argument.size != 1:
            return argument.entrywise(cls, *arguments)
    distinct: dict[Any, None] = {}
    for argument in arguments:
        expression: Any = scalar(argument, f"an argument of {cls.__name__}")
        nested = expression.args if isinstance(expression, sympy_class) else (expression,)
        distinct.update(dict.fromkeys(nested))
    if len(distinct) == 1:
        return next(iter(distinct))
    if all(expression.is_number for expression in distinct):
        return sympy_class(*distinct)
    extremum = sp.Expr.__new__(cls, *distinct)
    extremum._argset = frozenset(distinct)
    return extremum


class Max(sp.Max):
    """The largest of some expressions, given as arguments or as one iterable.

    It is sympy's `Max`, except that it keeps the arguments in order and is quick to build. Given
    an array or a vector and other arguments, it acts on each entry.

    >>> import sympy as sp, wdro_compile as wd
    >>> u = sp.Symbol("u")
    >>> wd.Max(k * u - k**2 for k in range(50)).subs(u, 10)
    25
    """

    is_number = False  # one of numbers is never built, and sympy's own test recurses

    def __new__(cls, *arguments: Any, **_options: Any) -> Any:
        return _extremum(cls, sp.Max, arguments)


class Min(sp.Min):
    """The least of some expressions, given as arguments or as one iterable. See `Max`.

    >>> import sympy as sp, wdro_compile as wd
    >>> u = sp.Symbol("u")
    >>> wd.Min(u, 1 - u).subs(u, 3)
    -2
    """

    is_number = False  # one of numbers is never built, and sympy's own test recurses

    def __new__(cls, *arguments: Any, **_options: Any) -> Any:
        return _extremum(cls, sp.Min, arguments)
