"""Examine a master's solution: add what it violates, and work out the objective that is safe."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import Variable, WorstCase, terms_in
from wdro_compile.arrays import Floats
from wdro_compile.backends.session import Session
from wdro_compile.backends.solution import Settings, Solution
from wdro_compile.conic.linear import MEAN, PLAIN
from wdro_compile.conic.program import Program
from wdro_compile.errors import DataError
from wdro_compile.language.terms import Term
from wdro_compile.reformulate.programs import budget
from wdro_compile.solve.engines import solve_program
from wdro_compile.solve.generation.master import Generated, Master, Place
from wdro_compile.solve.generation.search import Finds
from wdro_compile.solve.solved import Solved
from wdro_compile.tolerances import OPTIMALITY_GAP

_RECENT = 2  # rounds, whose additions all stay
_LIGHT = 1e-5  # of a sample's mass
_CROWDED = 0.7  # of the additions, that must be in use for all to stay
_FIRST_ADDITIONS = 50  # per piece, and twice as many each time


class Examiner:
    """
    Attributes:
        visited: The solution that is being examined.
    """

    def __init__(
        self, master: Master, places: Sequence[Place], remaining: Callable[[], Settings]
    ) -> None:
        self.master, self.places, self._remaining = master, places, remaining
        self._room: dict[Place, int] = {}
        self.visited: Generated | None = None
        self._session, self._is_infeasible = Session(), False
        model = master.formulation.model
        self._constrained = set(terms_in(*(constraint.slack for constraint in model.constraints)))

    @property
    def is_proved(self) -> bool:
        """Whether the solution is feasible, at the master's own objective."""
        return not any(place.search.excess for place in self.places)

    def solved(
        self, settings: Settings, change: Callable[[Program], Program] = lambda program: program
    ) -> Generated:
        program = self.master.program
        if self._is_infeasible:
            return self.master.solved(program, Solution("infeasible", "none"))
        return self.master.solved(program, solve_program(change(program), settings, self._session))

    def visit(self, solved: Generated) -> None:
        self.visited = solved
        at = Points(_decisions(solved, 1), 1)
        for place in self.places:
            column = place.summand.price
            price = 0.0 if column is None else max(float(solved.column(column)[0]), 0.0)
            place.search.visit(at, price, solved.column(place.summand.sample_loss))

    def climb(self) -> bool:
        """Add what the quickest search that finds anything new finds. Returns whether one has."""
        count = 0
        for place in self.places:
            search = place.search
            tries = [search.prove(0, self._remaining)] if search.is_cheap else search.climb()
            for finds in tries:
                count += (added := self._add(place, finds))
                if added or self._remaining().time_limit == 0:
                    break
        return count > 0

    def prove(self, nodes: int) -> bool:
        """Bound the suprema, and add the violations that this meets. Returns whether it met any."""
        places = (place for place in self.places if not place.search.is_cheap)
        return sum(self._add(p, p.search.prove(nodes, self._remaining)) for p in places) > 0

    def thin_out(self, solved: Generated) -> None:
        """Drop the older additions that have no mass, as a conic solver starts anew each time."""
        batches, kept = self.master.batches, []
        recent = len(solved.batches) - _RECENT * 2 * len(self.places)
        for at, (place, finds, rows, slope_rows) in enumerate(batches):
            is_kept = np.isinf(finds.values) | (at >= recent or solved.solution.duals is None)
            if not is_kept.all():
                weights = place.reduction.samples.positive_weights[finds.rows]
                is_kept |= solved.duals[rows] > _LIGHT * weights
                is_kept |= slope_rows is not None and not place.search.reach.is_bounded
            kept.append(is_kept)
        if np.concatenate(kept).mean() < _CROWDED:
            self.master = self.master.only(kept)

    def safe(self) -> Solved | None:
        """The solution at the objective that is proved for it, if it is proved to be feasible."""
        solved, gaps, sizes = self.visited, dict[Term, float](), dict[Term, float]()
        if solved is None or solved.solution.objective is None:
            return None
        for place in self.places:
            term = place.summand.term
            gaps[term] = gaps.get(term, 0.0) + place.search.excess
            sizes[term] = sizes.get(term, 0.0) + place.search.size
        if not any(gaps.values()):
            return solved
        if any(gaps[t] > OPTIMALITY_GAP * sizes[t] for t in self._constrained.intersection(gaps)):
            return None
        objective, known = solved.formulation.model.objective, _decisions(solved, 2)
        for term in terms_in(objective):
            rise = term.sense * gaps.get(term, 0.0)
            known[WorstCase(term)] = _value(term, solved) + np.array([0.0, rise])
        before, after = Points(known, 2).value(objective).tolist()
        proved = solved.solution.objective + after - before
        if math.inf in gaps.values() or not math.isfinite(proved):
            return None
        return replace(solved, solution=replace(solved.solution, objective=proved))

    def _add(self, place: Place, finds: Finds) -> int:
        """Points alone end in finitely many rounds at corners, unless decisions turn the slopes."""
        tape, reach, count = place.search.tape, place.search.reach, 0
        if len(finds.rows) > (room := self._room.get(place, _FIRST_ADDITIONS)):
            # At first the price is far too low, and a few samples are enough to raise it.
            finds = finds.take(np.argsort(-place.search.violations(finds))[:room])
            self._room[place] = 2 * room
        has_point = np.ones(len(finds.rows), bool)
        if tape.is_convex and not (reach.is_box and reach.has_corners and tape.has_fixed_slopes):
            is_finite = np.isfinite(finds.values)
            count = self.master.add_tangents(place, finds.take(np.flatnonzero(is_finite)))
            has_point = ~(is_finite & reach.is_far(finds.rows, finds.points))
        try:
            return count + self.master.add_points(place, finds.take(np.flatnonzero(has_point)))
        except DataError:  # the loss is infinite there, and holds no decision that could help
            self._is_infeasible = True
            return 1


def _decisions(solved: Solved, count: int) -> dict[Variable | WorstCase, Floats]:
    """Copies of their values."""
    return {v: np.full(count, value) for v, value in _values(solved).items()}


def _values(solved: Solved) -> dict[Variable, float]:
    """With the thresholds, and as the master has them. A form outside the losses has no column."""
    own = ((v, solved.column(column)) for v, column in solved.formulation.columns.items())
    found = {v: float(values[0]) for v, values in own if values.size}
    return {**solved.outcome().decisions, **found} if solved.formulation.forms else found


def _value(term: Term, solved: Solved) -> float:
    """A term by the master's variables."""
    reduction, total = solved.formulation.model.reductions[term], 0.0
    for (column, datum), factor in solved.formulation.terms[term].value.terms.items():
        values = solved.column(column)
        if datum == MEAN:
            total += factor * float(reduction.samples.positive_weights @ values)
        else:
            total += factor * float(values[0]) * (1.0 if datum == PLAIN else budget(reduction))
    return total
