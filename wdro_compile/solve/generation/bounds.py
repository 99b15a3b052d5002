"""Choose how a model with open pieces is solved, and label an answer that is only a bound."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

from wdro_compile.analysis.closing import closed, listed_where_possible, written_out
from wdro_compile.analysis.model import Model
from wdro_compile.analysis.model_variants import at_the_samples, with_affine_rules, with_summands
from wdro_compile.analysis.products import trial
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.analysis.routes import by_modulus
from wdro_compile.arrays import Floats
from wdro_compile.backends.solution import Settings
from wdro_compile.errors import ModelError, SolveError
from wdro_compile.language.terms import Term
from wdro_compile.pieces.convex import ConvexPiece, open_pieces
from wdro_compile.pieces.piece import Options, Summand
from wdro_compile.reformulate.formulation import formulate
from wdro_compile.reformulate.programs import tiled
from wdro_compile.solve.driver import Budget, Record, Stall, drive
from wdro_compile.solve.engines import solve_program
from wdro_compile.solve.generation.examiner import Examiner
from wdro_compile.solve.generation.integers import IntegerGeneration, with_integers
from wdro_compile.solve.generation.master import Master, Place
from wdro_compile.solve.generation.method import Generation
from wdro_compile.solve.generation.search import Search
from wdro_compile.solve.progress import Report, ignore
from wdro_compile.solve.solved import Solved

Solve = Callable[[Model, Settings, Report], Solved]  # of a model without open pieces

_Found = tuple[Term, int, int, Search]  # with the number of its summand, and its position there

_MANY_SAMPLES = 2000  # for which no rows are generated unless a proof can close the gap
_NO_PROOF = (
    "the loss is convex with too many pieces to list, and in this ball no exact search for its "
    "worst outcomes is known"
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
    restricted = partial(_restricted, model, remaining, solve)
    if not has_proof and gap and max(len(s.reach.samples) for *_, s in searches) > _MANY_SAMPLES:
        return _by_samples(model, restricted(None), remaining(), solve)
    record = Record(report)
    examiner = _examiner(model, searches, remaining, integers)
    kind = IntegerGeneration if examiner.master.tiling.program.integer.any() else Generation
    method = kind(examiner, gap, budget, record, restricted)
    try:
        found = drive(method, settings, budget, record)
    except Stall as stall:
        with trial():
            if gap and (whole := written_out(model)).caveats == model.caveats:
                return solve(whole, remaining(), report)
        raise _nothing_safe(str(stall)) from None
    solution, last = found.solution, examiner.visited or found
    if solution.status == "limit" and solution.values is None:
        record.offer(restricted(None))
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


def _by_samples(model: Model, safe: Solved | None, settings: Settings, solve: Solve) -> Solved:
    """The safe decisions, with the bound that the samples alone give."""
    relaxed = solve(at_the_samples(model), settings, ignore)
    if relaxed.solution.status == "infeasible":
        return relaxed
    if safe is None:
        raise _nothing_safe("no restriction of it is feasible.")
    lower = relaxed.solution
    bound = lower.objective if lower.bound is None and lower.status == "optimal" else lower.bound
    return replace(safe, solution=replace(safe.solution, bound=bound), caveat=_NO_PROOF)


def _restricted(
    model: Model, remaining: Callable[[], Settings], solve: Solve, integers: Floats | None
) -> Solved | None:
    """The best solution of the safe approximations."""
    found, sense = [], -1.0 if model.maximize else 1.0
    for variant in _restrictions(model):
        settings = remaining()
        if settings.time_limit is not None:  # leave some for the lower bound
            settings = replace(settings, time_limit=0.8 * settings.time_limit)
        with suppress(ModelError, SolveError):
            safe = (
                solve(variant, settings, ignore)
                if integers is None
                else _at(variant, settings, integers)
            )
            if safe.solution.objective is not None:
                found.append(replace(safe, method=Generation.name))
        if found and max(len(part.samples) for part in model.parts) > _MANY_SAMPLES:
            break
    return min(found, key=lambda safe: sense * (safe.solution.objective or 0.0), default=None)


def _restrictions(model: Model) -> Iterator[Model]:
    """By Theorem 6.3, which is quick, and by affine rules."""

    def with_moduli(reduction: Reduction, _number: int, summand: Summand) -> Summand:
        return summand.replacing(
            {p: [by_modulus(p, reduction.space) or p] for p in open_pieces(summand)}
        )

    if not (variant := closed(model)).has_open_pieces:  # it was kept whole for its worst case
        yield variant
        return
    if not (variant := with_summands(model, with_moduli)).has_open_pieces:
        yield variant
    terms = [term for term, r in model.reductions.items() if any(map(open_pieces, r.summands))]
    with suppress(ModelError):
        if not (variant := with_affine_rules(model, terms)).has_open_pieces:
            yield variant


def _at(model: Model, settings: Settings, integers: Floats) -> Solved:
    formulation = formulate(model)
    tiling = tiled(formulation)
    solution = solve_program(with_integers(tiling.program, integers), settings)
    return Solved(formulation, tiling, solution, Generation.name)


def _nothing_safe(because: str) -> SolveError:
    return SolveError(
        "no decisions were found that are safe for every distribution in the ball.",
        because=f"a convex loss has too many pieces to list, and {because.rstrip('.')}",
        remedy="bound the decisions, loosen the constraints on its term, or use a ball of order 1 "
        "with the 1-norm and a support of bounds, where the search is exact",
    )
