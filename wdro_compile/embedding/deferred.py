"""A Pyomo block that gets its components when something first looks for them.

Pyomo finds a block's components through three tables, or as attributes. Reading any of those
fills the block first, so no solver, writer or transformation can find it empty.
"""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Protocol

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component
from pyomo.core.base.global_set import UnindexedComponent_index
from pyomo.core.base.PyomoModel import ModelSolutions

_GENERATED = {pyo.Block, pyo.Constraint, pyo.Set, pyo.Var}


class Recipe(Protocol):
    def built(self) -> Any:
        """A plain block with the components."""


def _table(name: str) -> property:
    def read(block: DeferredBlockData) -> Any:
        if block.is_pending and not _is_loading_solution():
            block.build()
        return vars(block)[name]

    return property(read, lambda block, table: vars(block).update({name: table}))


class DeferredBlockData(BlockData):  # type: ignore[misc]
    """It stays pending in a clone and in a pickle."""

    _recipe: Recipe | None = None
    _as_built: tuple[list[Any], list[Any]] | None = None
    _ctypes, _decl, _decl_order = map(_table, ("_ctypes", "_decl", "_decl_order"))

    def defer(self, recipe: Recipe) -> None:
        self._recipe = recipe

    @property
    def is_pending(self) -> bool:
        return self._recipe is not None

    @property
    def is_as_generated(self) -> bool:
        """False once a user or a transformation has changed a component, or added one."""
        if self.is_pending:
            return True
        if self._as_built is None or not self.collect_ctypes() <= _GENERATED:
            return False
        (rows, columns), (old_rows, old_columns) = self._state(), self._as_built
        return columns == old_columns and [*map(id, rows)] == [*map(id, old_rows)]

    def build(self) -> None:
        """Create the components. If that fails, the block stays pending."""
        if self._recipe is not None:
            built = self._recipe.built()
            with self._as_it_stands():
                self.transfer_attributes_from(built)
                self._as_built = self._state()
            self._recipe = None

    def is_constructed(self) -> bool:
        return self.is_pending or bool(super().is_constructed())

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not self.is_pending:
            return super().__getattr__(name)
        self.build()
        return getattr(self, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("_") and not isinstance(value, Component):
            object.__setattr__(self, name, value)  # Pyomo's own bookkeeping
        else:
            self.build()
            super().__setattr__(name, value)

    def __dir__(self) -> Any:
        self.build()
        return super().__dir__()

    def _create_objects_for_deepcopy(self, memo: Any, component_list: Any) -> Any:
        with self._as_it_stands():
            return super()._create_objects_for_deepcopy(memo, component_list)

    @contextmanager
    def _as_it_stands(self) -> Iterator[None]:
        recipe, self._recipe = self._recipe, None
        try:
            yield
        finally:
            self._recipe = recipe

    def _state(self) -> tuple[list[Any], list[Any]]:
        rows = self.component_data_objects(pyo.Constraint, active=True)
        columns = self.component_data_objects(pyo.Var)
        return [row.expr for row in rows], [(v.bounds, v.is_integer(), v.fixed) for v in columns]


class IndexedDeferredBlock(pyo.Block):  # type: ignore[misc]
    _ComponentDataClass = DeferredBlockData


class DeferredBlock(DeferredBlockData, pyo.Block):  # type: ignore[misc]
    def __init__(self, **options: Any) -> None:
        BlockData.__init__(self, component=self)
        pyo.Block.__init__(self, **options)
        self._data[None] = self
        self._index = UnindexedComponent_index

    display = pyo.Block.display


def _is_loading_solution() -> bool:
    """`model.solutions.load_from` looks through the model for fixed variables, of which a pending
    block has none. Only where it goes by names, for want of a symbol map, does it need the rest."""
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__") in (__name__, BlockData.__module__):
        frame = frame.f_back
    if frame is None or frame.f_code is not ModelSolutions.add_solution.__code__:
        return False
    return frame.f_locals.get("smap_id") is not None
