"""Sympy symbols that stand for Pyomo components, and so need no `bind`."""

import weakref
from collections.abc import Hashable
from typing import Any

import pyomo.environ as pyo
import sympy as sp
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base.component import ComponentBase
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from wdro_compile.errors import ModelError

_NUMERIC = (pyo.Var, pyo.Param, pyo.Expression)


class ComponentSymbol(sp.Symbol):  # type: ignore[misc]
    """A real symbol with a component's name.

    It assumes nothing else, because the component's domain may change. Its reference is weak, so
    that a term never drags a model along into a copy or a pickle.
    """

    __slots__ = ("_identity", "_reference")

    def __new__(cls, name: str, identity: int, component: Any = None) -> Any:
        symbol = sp.Symbol.__xnew__(cls, name, real=True)
        symbol._identity = identity
        symbol._reference = None if component is None else weakref.ref(component)
        return symbol

    def __getnewargs_ex__(self) -> tuple[tuple[str, int], dict[str, Any]]:
        return (self.name, self._identity), {}

    def _hashable_content(self) -> tuple[Any, ...]:
        # Or sympy's cache would hand out another model's symbol of the same name.
        return (*super()._hashable_content(), self._identity)

    def component_near(self, block: Any) -> Any:
        """The component, or in a copy of its model the one with its name. None if there is none.

        The copy may be any block around this one, such as a scenario of a larger model.
        """
        own, model = self._reference and self._reference(), block.model()
        if own is not None and (own.model() is model or not isinstance(model, pyo.Model)):
            return own
        namesakes = []
        while (block := block.parent_block()) is not None:
            if (found := block.find_component(self.name)) is not None:
                namesakes.append(found)
        if len(namesakes) > 1:
            raise ModelError(
                "a symbol from another model could stand for several parts of this one.",
                where=", ".join(namesake.name for namesake in namesakes),
                remedy="take it from this model with wd.pyomo_symbols, or add it to `bind`",
            )
        return namesakes[0] if namesakes else None


def pyomo_symbols(*components: Any) -> Any:
    """Symbols for Pyomo variables, parameters or named linear expressions.

    A `WorstCaseBlock` binds these by itself. A scalar gives a symbol, and an indexed component or
    a slice gives a dictionary with the same keys. Several arguments give a tuple.

    >>> import pyomo.environ as pyo, sympy as sp, wdro_compile as wd
    >>> model = pyo.ConcreteModel()
    >>> model.stock = pyo.Var(["north", "south"], bounds=(0, 4))
    >>> stock, demand = wd.pyomo_symbols(model.stock), sp.Symbol("demand")
    >>> ball = wd.WassersteinBall(demand, [3, 5], radius=0.5)
    >>> model.enough = wd.WorstCaseBlock(term=ball.max_expectation(demand) <= sum(stock.values()))
    >>> stock["north"]
    stock[north]
    """
    found = tuple(map(_symbols, components))
    return found[0] if len(found) == 1 else found


def members(target: Any) -> dict[Hashable, Any] | None:
    """What an indexed component or a slice holds, by index. None for anything else."""
    if isinstance(target, IndexedComponent_slice):
        return dict(target.wildcard_items())
    if not isinstance(target, ComponentBase) or not target.is_indexed():
        return None
    if not target.is_constructed():
        raise ModelError(
            "an indexed component has no members yet.",
            where=target.name,
            because="it belongs to an abstract model, or to none",
            remedy="pass `term` as a function of the model, and take the symbols in there",
        )
    indices = target.index_set()
    # A sparse variable makes a member when it is first asked for one.
    is_sparse = target.ctype is pyo.Var and indices.isfinite() and not target.is_reference()
    return {key: target[key] for key in (indices if is_sparse else target.keys())}


def _symbols(component: Any) -> Any:
    if (indexed := members(component)) is not None:
        return {key: _symbols(member) for key, member in indexed.items()}
    if type(component) in native_numeric_types:
        return sp.sympify(component)  # a member of a parameter that is not mutable
    if not isinstance(component, ComponentBase) or component.ctype not in _NUMERIC:
        raise ModelError(
            "this is not a Pyomo variable, parameter or named expression.",
            where=component,
            remedy="take symbols for its parts and combine those, or use `bind`",
        )
    return ComponentSymbol(component.name, id(component), component)
