"""The problem that a user declares, and what can be done with it."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import sympy as sp

from wdro_compile.analysis.closing import written_out
from wdro_compile.analysis.compilation import compiled, with_data
from wdro_compile.analysis.model import Declaration, Model, analyse
from wdro_compile.analysis.reader import depth_guarded
from wdro_compile.analysis.statement import Statement
from wdro_compile.backends.solution import Settings
from wdro_compile.conic.program import Program
from wdro_compile.data.samples import checked_radius, checked_samples, real_number
from wdro_compile.errors import DataError, ModelError, WdroError, caution
from wdro_compile.language.array.array import Array
from wdro_compile.language.array.blocks import is_parameter
from wdro_compile.language.array.declaration import parameter_values
from wdro_compile.language.assignment import assignment
from wdro_compile.language.ball import WassersteinBall, doubt_decisions
from wdro_compile.language.constraints import stated
from wdro_compile.language.entry import dimensions
from wdro_compile.language.expressions import scalar
from wdro_compile.language.terms import Ambiguity, Term
from wdro_compile.reformulate.programs import finite_program
from wdro_compile.results.array_result import ArrayResult
from wdro_compile.results.result import Result
from wdro_compile.results.sweep import Sweep
from wdro_compile.results.validation import ambiguity_of
from wdro_compile.solve import methods
from wdro_compile.solve.bounding_box import with_the_same_optimum
from wdro_compile.solve.memory import Memory
from wdro_compile.solve.sweep import Sweeper

if TYPE_CHECKING:
    from wdro_compile.explain.derivation import Derivation


class Problem:
    """An objective and constraints in decisions and worst-case terms. It is immutable.

    Every symbol that no ball holds is a decision, and its assumptions are its domain. The model is
    checked at once: one that cannot be compiled raises `ModelError` here.

    Args:
        minimize: A convex objective. Pass this or `maximize`.
        maximize: A concave objective.
        subject_to: Relations, in any nesting of lists.

    >>> import sympy as sp, wdro_compile as wd
    >>> demand, order = sp.Symbol("demand"), sp.Symbol("order", integer=True, nonnegative=True)
    >>> ball = wd.WassersteinBall(demand, [2.5, 4.5], radius=0.1)
    >>> profit = ball.min_expectation(3 * sp.Min(order, demand) - order)
    >>> wd.Problem(maximize=profit, subject_to=[order <= 10]).solve()[order]
    4.0
    """

    __slots__ = ("_memory", "_model", "_offspring")

    def __init__(self, *, minimize: Any = None, maximize: Any = None, subject_to: Any = ()) -> None:
        if (minimize is None) == (maximize is None):
            raise ModelError(
                "a problem needs exactly one objective.",
                remedy="pass minimize=... or maximize=...; minimize=0 looks for any feasible point",
            )
        objective = maximize if minimize is None else minimize
        if not (isinstance(objective, Array) and objective.size == 1):
            objective = scalar(objective, "the objective")
        statement = Statement(objective, minimize is None, [*stated(subject_to, "subject_to")])
        self._model: Model = compiled(statement)
        # Problems with new data share what their solves leave. The first one keeps nothing.
        self._memory: Memory | None = None
        self._offspring = Memory(restarts=True)
        indexing = self._model.indexing
        doubt_decisions((d.symbol for d in self._model.decisions), indexing and indexing.holds)

    def with_data(self, data: Mapping[Any, Any]) -> Problem:
        """The same problem with new values of parameters and new samples of balls.

        The analysis is reused, and a linear program starts from the last solution. Where a value
        breaks a premise of the analysis, such as a sign, the problem is compiled anew.

        Args:
            data: By parameter its value, and by ball its samples, which get equal weights.

        >>> import wdro_compile as wd
        >>> x, floor = wd.array("x", 2), wd.parameter("floor", [1, 2])
        >>> problem = wd.Problem(minimize=x.sum(), subject_to=x >= floor)
        >>> problem.with_data({floor: [3, 4]}).solve().value, problem.solve().value
        (7.0, 3.0)
        """
        if not isinstance(data, Mapping):
            raise ModelError(
                "the new data must be a dictionary.",
                remedy="pass {parameter: value, ball: samples}",
            )
        parameters, samples = {}, {}
        statement = self._model.declaration.statement
        for key, value in data.items():
            if isinstance(key, WassersteinBall):
                ball = ambiguity_of(key)
                # A parameter at zero may have taken all terms of a stated ball out of the model.
                if statement is None or ball not in statement.balls:
                    chosen_ball(self._model, key)
                samples[ball] = checked_samples(value, dimensions(ball.symbols))
                continue
            block, parameters[block] = parameter_values(key, value)
            if statement is None or block not in statement.symbols:
                raise ModelError(
                    "the problem has no such parameter.",
                    where=block.name,
                    remedy="pass the one that its expressions were made from",
                )
        new = object.__new__(type(self))
        new._model, is_alike = with_data(self._model, parameters, samples)
        new._memory = new._offspring = self._offspring if is_alike else Memory(restarts=True)
        return new

    def solve(
        self,
        solver: Any = None,
        method: str = "auto",
        time_limit: float | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> Result:
        """Find the optimal decisions.

        Args:
            solver: "highs", "clarabel", a name that Pyomo's `SolverFactory` knows, or a Pyomo
                solver object. By default HiGHS takes linear programs, Clarabel conic ones, and
                the two together conic ones with integers.
            method: "auto", "direct" or "decomposition".
            time_limit: Seconds after which the solver stops with the status "limit".
            options: The solver's own options. One is ours: {"decomposition_gap": 1e-4} stops a
                decomposition at that relative gap.
        """
        settings = checked_settings(solver, time_limit, options)
        return Result(self._model, methods.solve(self._model, settings, method, self._memory))

    def sweep(
        self,
        radii: Iterable[float],
        ball: Any = None,
        solver: Any = None,
        method: str = "auto",
        time_limit: float | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> Sweep:
        """A `Result` for each radius, in place of the ball's own.

        The model is compiled once, and a linear program restarts from the last radius's solution.

        Args:
            radii: In any order.
            ball: Which one, if there are several. The others keep their radii.
            solver: This and the rest are as for `solve`. The time limit is per radius.

        >>> import sympy as sp, wdro_compile as wd
        >>> u = sp.Symbol("u")
        >>> mean = wd.WassersteinBall(u, [1, 3], radius=0, support=u <= 4).max_expectation(u)
        >>> [result.value for result in wd.Problem(minimize=mean).sweep([0, 1, 5])]
        [2.0, 3.0, 4.0]
        """
        listed, settings = checked_radii(radii), checked_settings(solver, time_limit, options)
        sweeper = Sweeper(self._model, chosen_ball(self._model, ball), listed, settings, method)
        # All positive radii have the same pieces, so those are audited at both ends only.
        results, ends = {}, {0.0, min(filter(None, listed), default=0.0), max(listed)}
        for radius in sorted(set(listed)):
            try:
                results[radius] = Result(*sweeper.solve(radius), _audits_terms=radius in ends)
            except WdroError as error:
                error.add_note(f"  at:      radius {radius:g}")
                raise
        return Sweep(listed, [results[radius] for radius in listed])

    def to_pyomo(self, dual: bool = False, compact: bool = True, cones: str = "norm") -> Any:
        """The finite program as a Pyomo `ConcreteModel`.

        Args:
            dual: Give program (13), which describes worst-case distributions, in place of (11).
            compact: Share multipliers among the samples where that is exact. False gives the
                textbook form.
            cones: "quadratic" writes a second-order cone as Σz² ≤ t², which Gurobi, CPLEX, Xpress
                and Ipopt need. "norm" keeps the root, with which SCIP is more accurate.
        """
        from wdro_compile.export.pyomo_model import to_pyomo

        return to_pyomo(self._program(dual, compact), cones)

    def write(self, path: str | os.PathLike[str], dual: bool = False, compact: bool = True) -> None:
        """Write the finite program to a .lp, .mps or .nl file. See `to_pyomo` for the options.

        A further suffix .gz compresses any of them. An MPS file always minimises, so the
        objective of a maximisation is negated in it.
        """
        from wdro_compile.export.files import write

        write(self._program(dual, compact), path)

    def explain(self) -> Derivation:
        """The derivation of the finite program: to print, to show in a notebook, or `.latex()`."""
        from wdro_compile.explain.derivation import explain

        return explain(self._model)

    def __repr__(self) -> str:
        model = self._model
        size = model.declaration.statement.size if model.declaration.statement else 0
        return (
            f"<Problem: {'maximize' if model.maximize else 'minimize'} over "
            f"{model.decision_count} decisions, {model.term_count} terms, {size} constraints>"
        )

    def _program(self, dual: bool, compact: bool) -> Program:
        # The dual describes a distribution, which must keep to every relation of the support.
        model = (written_out if dual else with_the_same_optimum)(self._model)
        for caveat in model.caveats:
            caution(f"the program's optimum is only a safe bound: {caveat}")
        return finite_program(model, dual, compact)


def evaluate(term: Any, at: Mapping[Any, Any] | None = None) -> Result:
    """The `Result` for one term at fixed decisions.

    Args:
        term: A term, or a convex or concave expression of terms. For an array of them, `value` has
            its shape and labels.
        at: A value for each of its decisions, by symbol, vector or array. A parameter that it
            leaves out keeps its value.

    >>> import sympy as sp, wdro_compile as wd
    >>> u, x = sp.symbols("u x")
    >>> ball = wd.WassersteinBall(u, [0.0], radius=1)
    >>> wd.evaluate(ball.max_expectation(x * u), at={x: -2}).value
    2.0
    """
    is_array = isinstance(term, Array) and bool(term.shape) and term.size != 1
    expression = sp.Tuple(*term.entries()) if is_array else scalar(term, "the term")
    fixed = assignment(at)
    with depth_guarded():
        unknown = expression.free_symbols - fixed.keys()
        if missing := sorted((s for s in unknown if not is_parameter(s)), key=str):
            _refuse_missing(sp.Add(*expression) if is_array else expression, missing)
    if is_array:
        return ArrayResult(term, fixed)
    sense = expression.sense if isinstance(expression, Term) else 1
    try:
        model = analyse(Declaration(expression, sense < 0, fixed=fixed))
    except ModelError as error:
        if isinstance(expression, Term):
            raise
        try:
            model = analyse(Declaration(expression, maximize=True, fixed=fixed))
        except ModelError:
            raise error from None
    return Result(model, methods.solve(model, Settings()))


def chosen_ball(model: Model, ball: Any) -> Ambiguity:
    """The ball whose radius is to vary: the one that the user names, or else the only one."""
    balls = list(dict.fromkeys(term.ambiguity for term in model.terms))
    if not balls:
        raise ModelError(
            "the problem has no worst-case term, so it has no radius to vary.",
            remedy="call problem.solve(), or put the uncertain costs in ball.max_expectation(...)",
        )
    if ball is None and len(balls) > 1:
        raise ModelError(
            f"the problem has {len(balls)} balls.", remedy="name the one to vary, with ball=..."
        )
    chosen = balls[0] if ball is None else ambiguity_of(ball)
    if chosen not in balls:
        raise ModelError(
            "the problem has no term of this ball.",
            where=repr(ball),
            remedy="pass the ball that its terms were made from",
        )
    return chosen


def checked_radii(radii: Any) -> list[float]:
    is_listing = isinstance(radii, Iterable) and not isinstance(radii, str | bytes)
    listed = list(radii) if is_listing and getattr(radii, "shape", None) != () else []
    if not listed:
        raise DataError(
            "the radii must be a sequence of one or more numbers.",
            where=f"radii={radii!r}",
            remedy="pass a list, such as [0, 0.01, 0.1]",
        )
    return [checked_radius(radius) + 0.0 for radius in listed]


def _refuse_missing(expression: sp.Expr, missing: list[sp.Symbol]) -> None:
    uncertain = {s.name for term in expression.atoms(Term) for s in term.ambiguity.symbols}
    if any(symbol.name in uncertain for symbol in missing):
        analyse(Declaration(expression))  # it names the misused symbol
    raise ModelError(
        "a term is evaluated without a value for each of its decisions.",
        where=", ".join(map(str, missing)),
        remedy="pass at={symbol: value}, or optimise over them with wd.Problem",
    )


def checked_settings(solver: Any, time_limit: Any, options: Any) -> Settings:
    seconds = None if time_limit is None else real_number(time_limit)
    if time_limit is not None and (seconds is None or not seconds >= 0):
        raise ModelError(
            "the time limit must be a number of seconds.",
            where=f"time_limit={time_limit!r}",
            remedy="pass one that is not negative, such as 60, or None for no limit",
        )
    is_by_name = isinstance(options, Mapping) and all(isinstance(name, str) for name in options)
    if options is not None and not is_by_name:
        raise ModelError(
            "the options must be a dictionary by name.",
            where=f"options={options!r}",
            remedy='pass the solver\'s own names, such as {"mip_rel_gap": 0.01} for HiGHS',
        )
    return Settings(solver, None if seconds == float("inf") else seconds, dict(options or {}))
