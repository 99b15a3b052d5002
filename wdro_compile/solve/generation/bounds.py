"""Choose how a model with open pieces is solved, and label an answer that is only a bound."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

from wdro_compile.analysis.closing import closed, listed_where_possible, written_out
from wdro_compile.analysis.model import Model
from wdro_compile.analysis.model_variants import at_the_samples
from wdro_compile.arrays import Floats
from wdro_compile.backends.auxiliary import with_integers
from wdro_compile.backends.solution import Settings
from wdro_compile.errors import ModelError, SolveError
from wdro_compile.language.terms import Term
from wdro_compile.pieces.convex import ConvexPiece, open_pieces
from wdro_compile.pieces.piece import Options
from wdro_compile.reformulate.formulation import formulate
from wdro_compile.reformulate.programs import tiled
from wdro_compile.solve.driver import Budget, Record, Stall, drive
from wdro_compile.solve.generation.examiner import Examiner
from wdro_compile.solve.generation.integers import IntegerGeneration
from wdro_compile.solve.generation.master import Master, Place
from wdro_compile.solve.generation.method import Generation
from wdro_compile.solve.generation.restrictions import MANY_SAMPLES, Restrictions, Solve
from wdro_compile.solve.generation.search import Search
from wdro_compile.solve.progress import Report, ignore
from wdro_compile.solve.solved import Solved

_Found = tuple[Term, int, int, Search]  # with the number of its summand, and its position there

_NO_PROOF = (
    "the loss has too many pieces to list, and in this ball no exact search for its worst "
    "outcomes is known"
)
_NO_END = "the search for the worst outcomes of a convex loss ended before its proof did"


def solve_open(
    model: Model,
    settings: Settings,
    gap: float,
    report: Report,
    solve: Solve,
    integers: Floats | None = None,
) -> Solved:
    """With a gap of zero the pieces stay whole, and the multipliers give a term's worst case.

    Args:
        integers: Values at which to hold the integers, once the model needs generation.
    """
    remaining, budget = settings.countdown(), Budget.of(settings)
    model, searches = with_searches(closed(model) if gap else model)
    if not searches:
        return solve(model, remaining(), report)

    has_proof = all(search.has_proof for *_, search in searches)
    record = Record(report)
    restrictions = Restrictions(model, record, remaining, solve)
    if not has_proof and gap and max(len(s.reach.samples) for *_, s in searches) > MANY_SAMPLES:
        restrictions.try_all()
        return _by_samples(model, record, remaining(), solve)
    examiner = _examiner(model, searches, remaining, integers)
    kind = IntegerGeneration if examiner.master.tiling.program.integer.any() else Generation
    method = kind(examiner, gap, budget, record, restrictions)
    try:
        found = drive(method, settings, budget, record)
    except SolveError as error:
        with suppress(ModelError, SolveError):
            if gap and (whole := written_out(model)).caveats == model.caveats:
                return record.completed(solve(whole, remaining(), report))
        restrictions.try_all()
        if record.best is not None:
            return _safe(record, record.best, _NO_END)
        if isinstance(error, Stall):
            raise _nothing_safe(str(error)) from None
        raise
    solution, last = found.solution, examiner.visited or found
    if solution.status == "limit" and solution.values is None:
        restrictions.try_all()
        return record.cut_short(found)
    if solution.status != "optimal":
        return found
    if record.best and record.best.formulation is not found.formulation:  # it solves a restriction
        solution = replace(record.best.solution, status="optimal", bound=solution.bound)
        found = replace(record.best, solution=solution)
    if method.is_closed:
        return found if gap or model.decisions else last
    assert solution.objective is not None and solution.bound is not None
    if abs(solution.objective - solution.bound) <= gap * abs(solution.objective):
        return found
    pieces = (search.piece for *_, search in searches if search.is_exact and gap)
    if not (listed := listed_where_possible(model, pieces)).has_open_pieces:
        return record.completed(solve(listed, remaining(), report))
    return replace(found, caveat=_NO_END if has_proof else _NO_PROOF)


def with_searches(model: Model) -> tuple[Model, list[_Found]]:
    """A search for each open piece. One without an exact search is listed instead, if it can be."""
    searches = [*_searches(model)]
    listed = listed_where_possible(model, (s.piece for *_, s in searches if not s.is_exact))
    return (
        (listed, [*_searches(listed)]) if _open_count(listed) < len(searches) else (model, searches)
    )


def _searches(model: Model) -> Iterator[_Found]:
    for term, reduction in model.reductions.items():
        for number, summand in enumerate(reduction.summands):
            for position, piece in enumerate(summand.pieces):
                if isinstance(piece, ConvexPiece):
                    yield term, number, position, Search(piece, reduction, summand.coordinates)


def _examiner(
    model: Model, searches: list[_Found], remaining: Callable[[], Settings], integers: Floats | None
) -> Examiner:
    formulation = formulate(at_the_samples(model), Options(idle_bounds=False))
    tiling = tiled(formulation)
    if integers is not None:
        tiling = replace(tiling, program=with_integers(tiling.program, integers))
    places = [
        Place(model.reductions[term], formulation.terms[term].summands[number], position, search)
        for term, number, position, search in searches
    ]
    return Examiner(Master(formulation, tiling), places, remaining)


def _open_count(model: Model) -> int:
    return sum(len(open_pieces(summand)) for summand in model.summands)


def _by_samples(model: Model, record: Record, settings: Settings, solve: Solve) -> Solved:
    """The record's safe decisions, with the bound that the samples alone give."""
    relaxed = solve(at_the_samples(model), settings, ignore)
    if relaxed.solution.status == "infeasible":
        return relaxed
    record.prove(relaxed)
    if record.best is None and relaxed.solution.status != "limit":
        raise _nothing_safe("no restriction of it is feasible.")
    return _safe(record, relaxed, _NO_PROOF)


def _safe(record: Record, last: Solved, caveat: str) -> Solved:
    """The record's decisions and bound, where the method ends with a gap."""
    found, status = record.cut_short(last), record.best.solution.status if record.best else "limit"
    bound = found.tiling.program.sense * record.lower
    return replace(
        found, solution=replace(found.solution, status=status, bound=bound), caveat=caveat
    )


def _nothing_safe(because: str) -> SolveError:
    return SolveError(
        "no decisions were found that are safe for every distribution in the ball.",
        because=f"a convex loss has too many pieces to list, and {because.rstrip('.')}",
        remedy="bound the decisions, loosen the constraints on its term, or use a ball of order 1 "
        "with the 1-norm and a support of bounds, where the search is exact",
    )
