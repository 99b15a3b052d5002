"""Solve a model with open pieces: a master from below, and proofs or restrictions from above.

A local search finds most of what the master lacks. Where it finds nothing, a proof bounds each
sample's supremum, which turns the master's decisions into safe ones. Integers are held fixed while
that goes on, as a search over them costs far more than a round.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import Variable, WorstCase, terms_in
from wdro_compile.analysis.model import Model
from wdro_compile.analysis.model_variants import at_the_samples
from wdro_compile.arrays import Floats
from wdro_compile.backends.session import Session
from wdro_compile.backends.solution import Settings, Solution
from wdro_compile.conic.linear import MEAN, PLAIN
from wdro_compile.conic.program import Program
from wdro_compile.data.chunks import Answer
from wdro_compile.errors import DataError, SolveError
from wdro_compile.language.terms import Term
from wdro_compile.pieces.convex import ConvexPiece
from wdro_compile.pieces.piece import Options
from wdro_compile.reformulate.formulation import formulate
from wdro_compile.reformulate.programs import budget, tiled
from wdro_compile.reformulate.structure import SummandParts
from wdro_compile.solve.driver import Budget, Record, Stall
from wdro_compile.solve.engines import solve_program
from wdro_compile.solve.generation.master import Batch, Master, Place
from wdro_compile.solve.generation.search import Finds, Search
from wdro_compile.solve.solved import Solved
from wdro_compile.tolerances import ACCEPTED_ERROR, OPTIMALITY_GAP

_NODES = 0, 300, 10_000  # of a search for one sample, in turn. A time limit lifts the last.
_MOST_ROUNDS = 300
_RELAXED_ROUNDS = 10  # before the first search over the integers
_PATIENCE = 3  # rounds, in which the lower bound must close a share of a gap that no proof closes
_PROGRESS = 0.02
_FIRST_GAP = 1e-2  # of a search over the integers
_EARLY = 0.3  # of the time limit, by which safe decisions are wanted
_REACHES = 1e3, 1e6, 1e9  # of the decisions, at which an unbounded master is examined


@dataclass(frozen=True, eq=False)
class Generated(Solved):
    """A master's solution, with the program that it solves and what was added to that."""

    program: Program
    batches: Sequence[Batch]

    def over_masses(
        self, summand: SummandParts, job: Callable[[Floats, Floats], Answer]
    ) -> list[Answer]:
        """Even a sole piece shares the samples' mass, with what was added."""
        samples = self.formulation.owner(summand.scope).samples
        masses = [self.duals[self.tiling.rows(piece.epigraph)] for piece in summand.pieces]
        return [job(samples.values[samples.weighted_rows], np.array(masses))]

    def flows(self, summand: SummandParts) -> Iterator[tuple[int, Floats, Floats]]:
        """For each batch that carries any: its piece, and each sample's mass and displacement."""
        for batch in (own for own in self.batches if own.place.summand is summand):
            count = len(batch.place.search.reach.samples)
            masses, moved = np.zeros(count), np.zeros((count, len(summand.coordinates)))
            masses[batch.finds.rows] = self.duals[batch.rows]
            moved[batch.finds.rows] = batch.displacements(self.duals)
            if masses.any() or moved.any():
                yield batch.place.position, masses, moved


def places_of(model: Model) -> Iterator[tuple[Term, int, int, Search]]:
    """The term, the summand and the position of each open piece, and a search for it."""
    for term, reduction in model.reductions.items():
        for number, summand in enumerate(reduction.summands):
            for position, piece in enumerate(summand.pieces):
                if isinstance(piece, ConvexPiece):
                    yield term, number, position, Search(piece, reduction, summand.coordinates)


class Generation:
    """A relaxation for the driver.

    Attributes:
        is_proved: The last solution that was examined is feasible, at the master's own objective.
        last: That solution.
    """

    name = "column-and-constraint generation"

    def __init__(
        self,
        model: Model,
        searches: Sequence[tuple[Term, int, int, Search]],
        gap: float,
        budget: Budget,
        record: Record,
        restricted: Callable[[Floats | None], Solved | None],
        integers: Floats | None = None,
    ) -> None:
        """
        Args:
            restricted: Solves a safe approximation, with the integers fixed if they are given.
            integers: Values at which to hold the integers throughout.
        """
        self._model, self._gap, self._budget, self._restricted = model, gap, budget, restricted
        formulation = formulate(at_the_samples(model), Options(idle_bounds=False))
        tiling = tiled(formulation)
        if integers is not None:
            tiling = replace(tiling, program=with_integers(tiling.program, integers))
        self._places = [
            Place(model.reductions[term], formulation.terms[term].summands[number], at, search)
            for term, number, at, search in searches
        ]
        self._master, self._session = Master(formulation, tiling), Session()
        self._has_integers = bool(tiling.program.integer.any())
        self._has_proof = all(place.search.has_proof for place in self._places)
        self._is_exact = all(place.search.is_exact for place in self._places)
        self._constrained = set(terms_in(*(c.slack for c in model.constraints)))
        self._record = record
        self._found: Generated | None = None  # the master's solution, while it is up to date
        self._kept: set[tuple[Place, bytes]] = set()
        self._lower: list[float] = []
        self._effort, self._search_gap = 0, _FIRST_GAP
        self._is_restricted = self._is_over = self._is_infeasible = self.is_proved = False
        self.last: Generated | None = None

    def master(self, settings: Settings) -> Solved:
        self._remaining = settings.countdown()
        if self._found is None:
            self._found = self._searched() if self._has_integers else self._solved(settings)
            self._effort = 0
        return self._found

    def excess(self, solved: Solved) -> float:
        """Safe decisions go straight to the record."""
        assert isinstance(solved, Generated) and solved.solution.objective is not None
        self._lower.append(
            self._level(solved.solution.bound if self._has_integers else solved.solution.objective)
        )
        if not self._has_proof:
            self._restrict(None)
        if self._has_integers:
            self._examine_integers(solved)
        elif self._examined(solved, is_new=not self._effort):
            self._found = None
        if self._record.best is None and self._budget.is_late(_EARLY):
            self._secure()
        self._is_over |= len(self._lower) > _MOST_ROUNDS or self._has_stalled()
        if self._is_over and not self._is_close():
            self._secure()
            self._restrict(self._integers_of(self._record.best))
        return math.inf

    def tolerance(self, objective: float) -> float:
        return math.inf if self._is_over else self._gap * abs(objective)

    def refine(self, solved: Solved) -> None:
        """The searches have added what they found."""
        if self._is_over:
            raise Stall("no decisions are proved to be safe.")

    def has_ray(self, settings: Settings) -> bool:
        if all(
            place.search.tape.has_fixed_slopes and place.search.tape.is_polyhedral
            for place in self._places
        ):
            return True  # the missing pieces add no more than a constant
        program, width = self._master.program, self._master.tiling.column_starts[-1]
        owners = [c.scope for c in self._master.formulation.template.columns]
        summands = {summand.scope for summand in self._master.formulation.summands}
        is_held = np.repeat(
            [o not in summands for o in owners], np.diff(self._master.tiling.column_starts)
        )
        for summand in (s for s in self._master.formulation.summands if s.price is not None):
            is_held[self._master.tiling.column_starts[summand.price]] = False
        self._lower.append(-math.inf)
        for reach in _REACHES if len(self._lower) < _MOST_ROUNDS else ():
            limit = np.r_[
                np.where(is_held, reach, np.inf), np.full(len(program.cost) - width, np.inf)
            ]
            held = replace(
                program,
                lower=np.maximum(program.lower, -limit),
                upper=np.minimum(program.upper, limit),
            )
            with suppress(SolveError):
                far = self._generated(program, solve_program(held, settings))
                if far.solution.values is None:
                    continue
                self._visit(far)
                if self._climbed() or self._proved(_NODES[-1]):
                    self._found = None
                    return False
                if reach == _REACHES[-1] and not any(p.search.excess for p in self._places):
                    return True
        raise Stall("the master is unbounded, and no piece was found that bounds it.")

    def is_close(self, solution: Solution) -> bool:
        """Whether its bounds differ by no more than the solvers' own error."""
        if solution.objective is None or solution.bound is None:
            return False
        size = max(abs(solution.objective), 0.1 * sum(p.search.size for p in self._places))
        return abs(solution.objective - solution.bound) <= ACCEPTED_ERROR * size

    def _is_close(self) -> bool:
        objective = self._record.best.solution.objective if self._record.best else None
        return self.is_close(
            Solution("optimal", "", None, objective, self._level(max(self._lower)))
        )

    def _examined(self, solved: Generated, is_new: bool, may_persist: bool = True) -> bool:
        """Take the next step at a solution, and return whether the master has grown by it."""
        if is_new:
            self._visit(solved)
            if self._climbed():
                self._offer(solved)
                return True
        is_timed = self._budget.seconds < math.inf
        nodes = _NODES[min(self._effort, len(_NODES) - 1)] * 30 ** max(
            self._effort - len(_NODES) + 1, 0
        )
        has_grown = self._proved(min(nodes, 2**31 - 1))
        self._offer(solved)
        if not has_grown and may_persist:
            self._effort += 1
            is_spent = self._effort >= len(_NODES) + 4 * is_timed or not self._has_proof
            self._is_over = self.is_proved or is_spent
        return has_grown

    def _examine_integers(self, solved: Generated) -> None:
        """Settle the rest for these integers. Persist with the proof once they are optimal."""
        if self._effort:
            assert self.last is not None
            if not self._examined(self.last, is_new=False):
                return
        integers, count = self._integers_of(solved), len(self._master.batches)
        self._keep_active(solved)
        for _ in range(_MOST_ROUNDS):
            fixed = self._solved(self._remaining(), integers)
            if fixed.solution.status != "optimal":
                self._found = None
                self._keep_all(count)
                return
            self._effort = 0
            if not self._examined(fixed, is_new=True, may_persist=False) or self._budget.is_late():
                break
        self._keep_active(fixed)
        reached = self._level(fixed.solution.objective)
        is_optimal = reached - max(self._lower) <= OPTIMALITY_GAP * abs(reached)
        is_optimal |= len(self._master.batches) == count and not self._is_loose
        if is_optimal:
            self._effort, self._is_over = 1, self.is_proved
        else:
            left = (reached - max(self._lower)) / (abs(reached) or 1.0)
            is_idle = len(self._master.batches) == count
            self._search_gap = 0.0 if is_idle or left < 1e-3 else min(self._search_gap, left / 10)
            self._found = None

    def _searched(self) -> Generated:
        """The master with its integers, and with only those additions that have mattered."""
        if not self._lower and not self._master.batches:
            for _ in range(_RELAXED_ROUNDS):
                relaxed = self._solved(self._remaining(), relaxes=True)
                if relaxed.solution.status != "optimal" or self._budget.is_late(_EARLY / 3):
                    break
                self._visit(relaxed)
                self._kept.clear()
                self._keep_active(relaxed)
                if not self._climbed():
                    break
        if self._kept:
            chosen = [
                np.array([key in self._kept for key in _keys(b)]) for b in self._master.batches
            ]
            self._master, self._session = self._master.only(chosen), Session()
        settings = self._remaining()
        is_ours = (
            settings.solver is None and not settings.options and not self._master.program.cones
        )
        self._is_loose = is_ours and self._search_gap > 0
        if self._is_loose:
            settings = replace(settings, options={"mip_rel_gap": self._search_gap})
        if (seconds := settings.time_limit) is not None:  # the rest is for making its answer safe
            settings = replace(
                settings, time_limit=seconds * (0.7 if self._record.best is None else 0.9)
            )
        found = self._solved(settings)
        solution = found.solution
        if solution.status == "optimal":
            bound = solution.objective if solution.bound is None else solution.bound
            return replace(found, solution=replace(solution, bound=bound))
        is_in_time = seconds is None or (self._remaining().time_limit or 0.0) > 0.3 * seconds
        if (
            solution.status == "limit"
            and solution.values is not None
            and self._is_loose
            and is_in_time
        ):
            return replace(found, solution=replace(solution, status="optimal"))
        return found

    def _solved(
        self, settings: Settings, integers: Floats | None = None, relaxes: bool = False
    ) -> Generated:
        whole = program = self._master.program
        if self._is_infeasible:
            return self._generated(whole, Solution("infeasible", "none"))
        if integers is not None:
            program = with_integers(program, integers)
        if relaxes:
            program = replace(program, integer=np.zeros_like(program.integer))
        return self._generated(whole, solve_program(program, settings, self._session))

    def _generated(self, program: Program, solution: Solution) -> Generated:
        master = self._master
        parts = master.formulation, master.tiling, solution, self.name
        return Generated(*parts, program, (*master.batches,))

    def _visit(self, solved: Generated) -> None:
        self.last, self.is_proved = solved, False
        columns = solved.formulation.columns.items()
        self._decisions = {v: solved.column(column)[:1] for v, column in columns}
        at = Points(self._decisions, 1)
        for place in self._places:
            price = place.summand.price
            worth = 0.0 if price is None else max(float(solved.column(price)[0]), 0.0)
            place.search.visit(at, worth, solved.column(place.summand.sample_loss))

    def _climbed(self) -> bool:
        """Whether the quickest search that finds anything new has."""
        count = 0
        for place in self._places:
            search = place.search
            tries = [search.prove(0, self._remaining)] if search.is_cheap else search.climb()
            count += any(self._added(place, finds) for finds in tries)
        return count > 0

    def _proved(self, nodes: int) -> bool:
        places = (place for place in self._places if not place.search.is_cheap)
        return sum(self._added(p, p.search.prove(nodes, self._remaining)) for p in places) > 0

    def _added(self, place: Place, finds: Finds) -> int:
        tape, reach, count = place.search.tape, place.search.reach, 0
        is_infinite = np.isinf(finds.values)
        has_point = is_infinite | ~reach.is_far(finds.rows, finds.points) | (not tape.is_convex)
        if tape.is_convex and not (reach.is_box and reach.has_corners and tape.has_fixed_slopes):
            count = self._master.add_tangents(place, finds.take(np.flatnonzero(~is_infinite)))
        else:
            has_point[:] = True
        try:
            return count + self._master.add_points(place, finds.take(np.flatnonzero(has_point)))
        except DataError:  # the loss is infinite there, and holds no decision that could help
            self._is_infeasible = True
            return 1

    def _offer(self, solved: Generated) -> None:
        """Take the solution for the best one, at the objective that is proved, if it is."""
        gaps: dict[Term, float] = {}
        sizes: dict[Term, float] = {}
        for place in self._places:
            term = place.summand.term
            gaps[term] = gaps.get(term, 0.0) + place.search.excess
            sizes[term] = sizes.get(term, 0.0) + place.search.size
        held = self._constrained.intersection(gaps)
        if math.inf in gaps.values() or any(gaps[t] > OPTIMALITY_GAP * sizes[t] for t in held):
            return
        self.is_proved = not any(gaps.values())
        known: dict[Variable | WorstCase, Floats] = {
            v: np.tile(x, 2) for v, x in self._decisions.items()
        }
        for term in terms_in(self._model.objective):
            rise = term.sense * gaps.get(term, 0.0)
            known[WorstCase(term)] = _value(term, solved) + np.array([0.0, rise])
        before, after = Points(known, 2).value(self._model.objective)
        assert solved.solution.objective is not None
        objective = solved.solution.objective + (0.0 if self.is_proved else float(after - before))
        if math.isfinite(objective):
            self._record.offer(
                replace(solved, solution=replace(solved.solution, objective=objective))
            )

    def _secure(self) -> None:
        """Get safe decisions by the quickest proof, or else by a restriction."""
        if self._record.best is None and self.last is not None and self._has_proof:
            if self._proved(0):
                self._found = None
            self._offer(self.last)
        if self._record.best is None:
            self._restrict(None)

    def _restrict(self, integers: Floats | None) -> None:
        if not self._is_restricted:
            self._is_restricted = True
            if (safe := self._restricted(integers)) is not None:
                self._record.offer(safe)

    def _has_stalled(self) -> bool:
        """Without an exact proof, stop once the lower bound hardly moves."""
        if self._is_exact or self._record.best is None or len(self._lower) <= _PATIENCE:
            return False
        lower, gain = max(self._lower), max(self._lower) - max(self._lower[:-_PATIENCE])
        is_flat = gain <= _PROGRESS * (self._level(self._record.best.solution.objective) - lower)
        return is_flat and self._found is None and lower > self._lower[0]

    def _keep_active(self, solved: Generated) -> None:
        assert solved.solution.values is not None
        program, values = solved.program, solved.solution.values
        duals, slacks = solved.solution.duals, program.matrix @ values + program.constant
        is_active = (
            slacks <= ACCEPTED_ERROR * program.activity(values) if duals is None else duals > 0
        )
        for batch in solved.batches:
            is_kept = is_active[batch.rows] | np.isinf(batch.finds.values) | (duals is None)
            self._kept.update(
                key for key, keeps in zip(_keys(batch), is_kept, strict=True) if keeps
            )

    def _keep_all(self, first: int) -> None:
        self._kept.update(key for batch in self._master.batches[first:] for key in _keys(batch))

    def _integers_of(self, solved: Solved | None) -> Floats | None:
        if solved is None or not self._has_integers:
            return None
        return solved.outcome().integers

    def _level(self, objective: float | None) -> float:
        """In the sense of minimising."""
        return -math.inf if objective is None else self._master.tiling.program.sense * objective


def with_integers(program: Program, integers: Floats) -> Program:
    """The continuous program in which the integers have these values."""
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[program.integer] = upper[program.integer] = integers.round()
    return replace(program, lower=lower, upper=upper, integer=np.zeros_like(program.integer))


def _keys(batch: Batch) -> Iterator[tuple[Place, bytes]]:
    table = np.column_stack([batch.finds.rows, batch.finds.points])
    return ((batch.place, row.tobytes()) for row in table)


def _value(term: Term, solved: Solved) -> float:
    """A term by the master's variables."""
    reduction, total = solved.formulation.model.reductions[term], 0.0
    for (column, datum), factor in solved.formulation.terms[term].value.terms.items():
        if datum == MEAN:
            total += factor * float(reduction.samples.positive_weights @ solved.column(column))
        else:
            total += (
                factor * solved.column(column)[0] * (1.0 if datum == PLAIN else budget(reduction))
            )
    return total
