"""The Pyomo block that holds a worst-case term."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pyomo.environ as pyo
import sympy as sp
from pyomo.core.base.block import BlockData
from pyomo.core.base.global_set import UnindexedComponent_index

from wdro_compile.data.samples import checked_radius
from wdro_compile.embedding import reading, trees
from wdro_compile.embedding.compilation import VALUE, Compilation, Recipe, compiled
from wdro_compile.embedding.deferred import DeferredBlock, IndexedDeferredBlock
from wdro_compile.embedding.statement import Statements, read
from wdro_compile.embedding.tiling import Whole, tiled
from wdro_compile.errors import ModelError, SolveError, caution
from wdro_compile.export.pyomo_cones import is_squared
from wdro_compile.language.terms import Ambiguity, Term
from wdro_compile.results.array_values import labelled
from wdro_compile.results.distribution import Distribution
from wdro_compile.results.point import Point, one_term

_VALUE = "what the block's value stands for"
_PROGRAM = "the finite program that bounds the worst case"


class WorstCaseBlockData(BlockData):  # type: ignore[misc]
    """One worst-case block: a scalar `WorstCaseBlock`, or a member of an indexed one."""

    _statements: Statements
    _compilations: tuple[Compilation, ...] = ()
    _recipes: tuple[Recipe, ...]  # one for each member of `program`
    # By entry, the value that our own solver last gave it, and why that is only a bound.
    _answers: dict[int, tuple[float, Sequence[str]]]

    @property
    def exact(self) -> bool:
        """False where the program is only a safe bound on the term, however hard it is pushed."""
        return not any(self._caveats(at, foresees=True) for at in range(len(self._compiled())))

    def true_value(self) -> Any:
        """The term's value at the model's current decisions and radius. It needs no duals.

        Warns where `value` is something else, unless that is the slack of a relation.
        """
        return self._by_entry(lambda at: self._checked(at, self._point(at)))

    def worst_case(self, term: Any = None) -> Distribution:
        """A worst-case distribution at the model's current decisions. Warns as `true_value` does.

        Args:
            term: Needed where the block holds several.
        """
        self._compiled()
        entries = enumerate(self._statements.entries)
        holders = {own: at for at, entry in entries for own in entry.written.atoms(Term)}
        if term is None and len(holders) > 1:
            raise ModelError(
                f"the block has {len(holders)} terms, each with its own worst case.",
                remedy="pass the one that you mean: block.worst_case(term)",
            )
        term = one_term(next(iter(holders)) if term is None else term)
        term = trees.replaced(term, self._statements.stand_ins)
        point = self._point(at := holders.get(term, 0))
        self._checked(at, point)
        return point.worst_case(term)

    def slack(self) -> Any:
        """How far `value` lies on the safe side of `true_value()`: 0 where it is pushed tight."""
        return self._by_entry(self._slack)

    def _by_entry(self, number: Callable[[int], float]) -> Any:
        """A float, or for an array a table with its shape and labels."""
        values = np.array([*map(number, range(len(self._compiled())))])
        return labelled(self._statements.axes, values)

    def _slack(self, at: int) -> float:
        if (claimed := self._claimed(at)) is None:
            raise SolveError("the block has no value yet.", remedy="solve the model first")
        truth = reading.true_value(self._statements.entries[at], self._point(at))
        return reading.gap(self._compilations[at], claimed, truth)

    def _claimed(self, at: int) -> Any:
        return pyo.value(self.value[self._statements.indices[at]], exception=False)

    def _declare(self, term: Any, bind: Any) -> None:
        self._statements, expressions = read(term, bind, self)
        radii = dict(enumerate(ball.radius for ball in self._statements.balls))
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
        statements, expressions = self._statements, self._expressions()
        radii = {ball: float(radius.value) for ball, radius in self._by_ball().items()}
        whole = tiled(statements, expressions, radii)
        each = (compiled(entry, expressions, radii) for entry in statements.entries)
        self._compilations = tuple(whole.compilations if whole else each)
        self._answers = {}
        sets = [statements.indices] if statements.axes.shape else []
        if self.component("value") is None:
            side = "an upper" if self._compilations[0].side > 0 else "a lower"
            doc = f"{side} bound on the term, until pushed against it"
            self.value = pyo.Expression(*sets, doc=doc)
        self.del_component("program")
        is_one = whole or not sets
        self.program = (
            DeferredBlock(doc=_PROGRAM) if is_one else IndexedDeferredBlock(*sets, doc=_PROGRAM)
        )
        self._recipes = (
            (self._whole_recipe(whole),)
            if whole
            else (*map(self._recipe, range(len(statements.entries))),)
        )
        for program, recipe in zip(self.program.values(), self._recipes, strict=True):
            program.defer(recipe)

    def _recipe(self, at: int) -> Recipe:
        """That of one entry, whose value it also declares."""
        index, analysis = self._statements.indices[at], self._compilations[at].analysis
        objective, variable = analysis.model.objective, None
        if not objective.is_constant:
            self.program[index].add_component(VALUE, variable := pyo.Var(doc=_VALUE))
        self.value[index] = objective.constant if variable is None else variable
        names = self._statements.entries[at].names.values()
        targets = [(name, self.bound[name].expr) for name in names]
        squared = self.parent_component()._is_squared
        return Recipe(analysis, targets, self._radius_parameters(at), squared, variable)

    def _whole_recipe(self, whole: Whole) -> Recipe:
        indices, targets = self._statements.indices, [*whole.targets]
        self.program.add_component(VALUE, variables := pyo.Var(indices, doc=_VALUE))
        for index, sign in zip(indices, whole.signs, strict=True):
            self.value[index] = variable = variables[index]
            targets.append((VALUE, variable if sign > 0 else -variable))
        squared = self.parent_component()._is_squared
        return Recipe(whole.compilations[0].analysis, targets, [*self.radius.values()], squared)

    def _caveats(self, at: int, foresees: bool = False) -> Sequence[str]:
        """Our own solver needs no written program, and writing one out may lose exactness.

        Args:
            foresees: Whether to include what that would lose, before it has happened.
        """
        compilation, found = self._compilations[at], list[str]()
        if at in self._answers and self._answers[at][0] == self._claimed(at):
            found += self._answers[at][1]
        elif foresees or not self._program(at).is_pending:
            with suppress(ModelError):
                found += compilation.analysis.written.caveats
        return [*dict.fromkeys((*compilation.caveats, *found))]

    def _variable(self, at: int) -> Any:
        """The one behind an entry's value. None where that is a number."""
        variables = vars(self._program(at)).get(VALUE)
        is_whole = variables is not None and variables.is_indexed()
        return variables[self._statements.indices[at]] if is_whole else variables

    def _program(self, at: int) -> Any:
        return self.program[self._statements.indices[at] if self.program.is_indexed() else None]

    def _follow_radius(self) -> None:
        """Radius zero is the sample average, which may be another program."""
        if not self._compilations:
            return
        built = (program for program in self.program.values() if not program.is_pending)
        rows = (program.component_data_objects(pyo.Constraint) for program in built)
        if not all(row.active for row in chain.from_iterable(rows)):
            raise ModelError(
                "the radius of a block cannot change once its constraints have been transformed.",
                where=self.name,
                because="some of them are deactivated, and their copies would keep the old radius",
                remedy="set the radius first, and transform a clone of the model",
            )
        if not all(own.serves(self._radii(at)) for at, own in enumerate(self._compilations)):
            self._compile()

    def _compiled(self) -> tuple[Compilation, ...]:
        if not self._compilations:
            raise ModelError(
                "the block has not been built.",
                remedy="add it to a concrete model, or use the block of an instance",
            )
        return self._compilations

    def _by_ball(self) -> dict[Ambiguity, Any]:
        return dict(zip(self._statements.balls, self.radius.values(), strict=True))

    def _radius_parameters(self, at: int) -> list[Any]:
        """Those of the balls in one entry."""
        by_ball = self._by_ball()
        return [by_ball[ball] for ball in self._statements.entries[at].balls]

    def _radii(self, at: int) -> list[float]:
        return [float(radius.value) for radius in self._radius_parameters(at)]

    def _expressions(self) -> dict[str, Any]:
        scaled = getattr(self.model(), "component_scaling_factor_map", ())
        if scaled and any(row in scaled for row in self.component_data_objects(pyo.Constraint)):
            raise ModelError(
                "the block is in a scaled model, whose variables are in other units than its term.",
                where=self.name,
                remedy="use the original model's block, after `propagate_solution`",
            )
        return {name: named.expr for name, named in self.bound.items()}

    def _point(self, at: int) -> Point:
        statement, compilation = self._statements.entries[at], self._compilations[at]
        radii, is_bound = self._radii(at), bool(self._caveats(at))
        return reading.current_point(statement, compilation, self._expressions(), radii, is_bound)

    def _checked(self, at: int, point: Point) -> float:
        statement, compilation = self._statements.entries[at], self._compilations[at]
        truth, claimed = reading.true_value(statement, point), self._claimed(at)
        doubts = [f"the block is only a safe bound: {why}" for why in self._caveats(at)]
        if self.active and claimed is not None:
            doubts += reading.doubts(statement, compilation, point, claimed, truth)
            doubts += reading.outdated(compilation, self._expressions())
        entry = f", entry {self._statements.indices[at]}" * bool(self._statements.axes.shape)
        for doubt in doubts:
            caution(f"{self.name}{entry}: {doubt}")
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
            `value` stands for the first side that has a term. For an array of either, or a list of
            inequalities, `value`, `true_value()` and `slack()` have an entry for each.
        bind: For each decision, vector or array, a variable, a parameter, a linear expression, or
            an indexed component, slice, list or dictionary of them. An axis with labels binds by
            label. Symbols from `pyomo_symbols` need no entry, and a `wd.parameter` without one
            keeps its value.
        cones: "quadratic" writes a second-order cone as Σz² ≤ t², which Gurobi, CPLEX, Xpress and
            Ipopt need. "norm" keeps the root, with which SCIP is more accurate.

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

    def __init__(
        self, *indexes: Any, term: Any, bind: Any = None, cones: str = "norm", **options: Any
    ) -> None:
        self._is_squared = is_squared(cones)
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
