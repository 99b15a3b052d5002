"""The Pyomo block that holds a worst-case term."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
import sympy as sp
from pyomo.core.base.block import BlockData
from pyomo.core.base.global_set import UnindexedComponent_index

from wdro_compile.data.samples import checked_radius
from wdro_compile.embedding import reading
from wdro_compile.embedding.compilation import Compilation, compiled
from wdro_compile.embedding.statement import Statement, read
from wdro_compile.errors import ModelError, SolveError, caution
from wdro_compile.language.terms import Term
from wdro_compile.results.distribution import Distribution
from wdro_compile.results.point import Point


class WorstCaseBlockData(BlockData):  # type: ignore[misc]
    """One worst-case block: a scalar `WorstCaseBlock`, or a member of an indexed one."""

    _statement: Statement
    _compilation: Compilation | None = None

    @property
    def exact(self) -> bool:
        """False where the program is only a safe bound on the term, however hard it is pushed."""
        return not self._compiled().caveats

    def true_value(self) -> float:
        """The term's value at the model's current decisions and radius. It needs no duals.

        Warns where `value` is something else, unless that is the slack of a relation.
        """
        return self._checked(self._point())

    def worst_case(self, term: Term | None = None) -> Distribution:
        """A worst-case distribution at the model's current decisions. Warns as `true_value` does.

        Args:
            term: Needed where the block holds several.
        """
        terms = self._statement.written.atoms(Term)
        if term is None and len(terms) > 1:
            raise ModelError(
                f"the block has {len(terms)} terms, each with its own worst case.",
                remedy="pass the one that you mean: block.worst_case(term)",
            )
        point = self._point()
        self._checked(point)
        return point.worst_case(terms.pop() if term is None else term)

    def slack(self) -> float:
        """How far `value` lies on the safe side of `true_value()`: 0 where it is pushed tight."""
        claimed = pyo.value(self.value, exception=False)
        if claimed is None:
            raise SolveError("the block has no value yet.", remedy="solve the model first")
        truth = reading.true_value(self._statement, self._point())
        return reading.gap(self._compiled(), claimed, truth)

    def _declare(self, term: Any, bind: Any) -> None:
        self._statement, expressions = read(term, bind, self)
        radii = dict(enumerate(ball.radius for ball in self._statement.balls))
        self.radius = pyo.Param(
            *([] if len(radii) == 1 else [list(radii)]),
            initialize=radii[0] if len(radii) == 1 else radii,
            mutable=True,
            within=pyo.Any,
            validate=_on_new_radius,
            doc="ε, the radius of each ball",
        )
        self.bound = pyo.Expression(list(expressions), doc="what each symbol stands for")
        for name, expression in expressions.items():
            self.bound[name] = expression
        self._compile()

    def _compile(self) -> None:
        """Replace the program. If that fails, the block stays as it was."""
        radii = list(self.radius.values())
        program, value, self._compilation = compiled(self._statement, self._expressions(), radii)
        if self.component("value") is None:
            side = "an upper" if self._compilation.side > 0 else "a lower"
            self.value = pyo.Expression(doc=f"{side} bound on the term, until pushed against it")
        self.del_component("program")
        self.program = program
        self.value.set_value(value)

    def _follow_radius(self) -> None:
        """Radius zero is the sample average, which may be another program."""
        if self._compilation is None:
            return
        if not all(row.active for row in self.program.component_data_objects(pyo.Constraint)):
            raise ModelError(
                "the radius of a block cannot change once its constraints have been transformed.",
                where=self.name,
                because="some of them are deactivated, and their copies would keep the old radius",
                remedy="set the radius first, and transform a clone of the model",
            )
        if not self._compilation.serves(self._radii()):
            self._compile()

    def _compiled(self) -> Compilation:
        if self._compilation is None:
            raise ModelError(
                "the block has not been built.",
                remedy="add it to a concrete model, or use the block of an instance",
            )
        return self._compilation

    def _radii(self) -> list[float]:
        return [float(radius.value) for radius in self.radius.values()]

    def _expressions(self) -> dict[str, Any]:
        scaled = getattr(self.model(), "component_scaling_factor_map", ())
        if scaled and any(row in scaled for row in self.component_data_objects(pyo.Constraint)):
            raise ModelError(
                "the block is in a scaled model, whose variables are in other units than its term.",
                where=self.name,
                remedy="use the original model's block, after `propagate_solution`",
            )
        return {name: named.expr for name, named in self.bound.items()}

    def _point(self) -> Point:
        compilation = self._compiled()
        return reading.current_point(
            self._statement, compilation, self._expressions(), self._radii()
        )

    def _checked(self, point: Point) -> float:
        statement, compilation = self._statement, self._compiled()
        truth = reading.true_value(statement, point)
        claimed = pyo.value(self.value, exception=False)
        doubts = [f"the block is only a safe bound: {why}" for why in compilation.caveats]
        if self.active and claimed is not None:
            doubts += reading.doubts(statement, compilation, point, claimed, truth)
            doubts += reading.outdated(compilation, self._expressions())
        for doubt in doubts:
            caution(f"{self.name}: {doubt}")
        return truth


class WorstCaseBlock(pyo.Block):  # type: ignore[misc]
    """A Pyomo block that models a worst-case term in the variables of an existing model.

    `value` is an expression for the objective or a constraint. It is only an upper bound on a
    `max_…` term until the model pushes it down, and a lower bound on a `min_…` term until the
    model pushes it up. `radius` is a mutable parameter; with several balls it is indexed 0, 1, …
    in the order of their creation. After a solve, read `true_value()`, `worst_case()`, `slack()`
    and `exact`.

    Args:
        indexes: Index sets, as for any block.
        term: An expression with terms, or an inequality, which the block then enforces. Its
            `value` stands for the first side that has a term.
        bind: For each decision or vector, a variable, a parameter, a linear expression, or an
            indexed component, slice, list or dictionary of them. A labelled vector binds by
            label. Symbols from `pyomo_symbols` need no entry.

    Like a rule, `term` and `bind` may each be a function of the parent block and the index.

    >>> import pyomo.environ as pyo, sympy as sp, wdro_compile as wd
    >>> demand, order = sp.symbols("demand order")
    >>> ball = wd.WassersteinBall(demand, [2, 4, 6, 8], radius=0.5)
    >>> loss = ball.max_expectation(sp.Max(4 * (demand - order), order - demand))
    >>> model = pyo.ConcreteModel()
    >>> model.order = pyo.Var(bounds=(0, None))
    >>> model.risk = wd.WorstCaseBlock(term=loss, bind={order: model.order})
    >>> model.cost = pyo.Objective(expr=model.order + model.risk.value)
    >>> _ = pyo.SolverFactory("highs").solve(model)
    >>> round(model.order.value, 6), round(model.risk.true_value(), 6)
    (6.0, 5.5)
    """

    _ComponentDataClass = WorstCaseBlockData

    def __new__(cls, *indexes: Any, **_options: Any) -> Any:
        if cls is not WorstCaseBlock:
            return super().__new__(cls)
        return super().__new__(IndexedWorstCaseBlock if indexes else ScalarWorstCaseBlock)

    def __init__(self, *indexes: Any, term: Any, bind: Any = None, **options: Any) -> None:
        self._arguments: _Arguments | None = _Arguments(term, bind)
        super().__init__(*indexes, rule=_build, **options)

    def construct(self, data: Any = None) -> None:
        super().construct(data)
        self._arguments = None  # functions and slices would make the model hard to copy


class ScalarWorstCaseBlock(WorstCaseBlockData, WorstCaseBlock):
    def __init__(self, **options: Any) -> None:
        BlockData.__init__(self, component=self)
        WorstCaseBlock.__init__(self, **options)
        self._data[None] = self
        self._index = UnindexedComponent_index

    display = pyo.Block.display


class IndexedWorstCaseBlock(WorstCaseBlock):
    @property
    def radius(self) -> Any:
        """The members' radii, as a slice. Assigning a number sets them all."""
        return self[...].radius

    @radius.setter
    def radius(self, radius: float) -> None:
        for member in self.values():
            member.radius = radius


@dataclass(frozen=True)
class _Arguments:
    """What a block is declared with, until it is built."""

    term: Any
    bind: Any

    def at(self, parent: Any, index: Any) -> tuple[Any, Any]:
        keys = () if index is None else index if isinstance(index, tuple) else (index,)
        term, bind = (
            given(parent, *keys) if callable(given) and not isinstance(given, sp.Basic) else given
            for given in (self.term, self.bind)
        )
        if not isinstance(term, Mapping):
            return term, bind
        if index not in term:
            raise ModelError(
                "`term` is a dictionary that lacks an index of the block.",
                where=repr(index),
                remedy="index the block by its keys: wd.WorstCaseBlock(list(terms), term=terms)",
            )
        return term[index], bind

    def __deepcopy__(self, memo: dict[int, Any]) -> _Arguments:
        # An instance needs its own components in `bind`. Terms are immutable, and slow to copy.
        return _Arguments(self.term, copy.deepcopy(self.bind, memo))


def _build(block: WorstCaseBlockData, *_index: Any) -> None:
    component = block.parent_component()
    if component._arguments is None:
        raise ModelError(
            "an index was added after the block was built.",
            where=block.name,
            remedy="complete the index set first, or add another block for this index",
        )
    block._declare(*component._arguments.at(component.parent_block(), block.index()))


def _on_new_radius(block: WorstCaseBlockData, radius: Any, *index: Any) -> bool:
    """Pyomo calls this on every assignment, and keeps the old value if it raises."""
    number = checked_radius(radius)
    if type(radius) in (int, float):
        block._follow_radius()
    else:
        block.radius[index or None] = number  # solvers would compute in float32, or in sympy
    return True
