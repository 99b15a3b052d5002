"""The problem and its terms, as they were read."""

from collections.abc import Iterator

from wdro_compile.analysis.arrays.rewriting import Epigraph
from wdro_compile.analysis.model import Model
from wdro_compile.explain.abridge import listed, stacked
from wdro_compile.explain.always_account import worst_outcome
from wdro_compile.explain.document import Block, counted, program, say, show
from wdro_compile.explain.markup import Math, formula
from wdro_compile.explain.program_listing import MOST_TERMS
from wdro_compile.explain.setting import Setting
from wdro_compile.language.array.blocks import Parameter, is_parameter
from wdro_compile.language.terms import MaxRisk, Probability, Term, WorstOutcome

_MOST_CONSTRAINTS, _MOST_ARRAYS = 10, 20


def statement(model: Model, setting: Setting) -> Iterator[Block]:
    notation = setting.notation
    indexing, stated = model.indexing, model.declaration.statement

    def line(position: int) -> Math:
        written = notation.condition(model.constraints[position])
        return setting.for_all(written, indexing.families[position]) if indexing else written

    objective = notation.polynomial(model.objective)
    most = _MOST_ARRAYS if indexing else _MOST_CONSTRAINTS
    yield program(model.maximize, objective, stacked(range(len(model.constraints)), line, most))
    yield say(
        "It has #, # and #. Numbers are rounded to six digits, and dots mark what is left out.",
        counted(model.decision_count, "decision"),
        counted(stated.size if indexing and stated else len(model.constraints), "constraint"),
        counted(model.term_count, "worst-case term"),
    )
    yield from _array_notes(model, setting)
    if len(setting.terms) > MOST_TERMS:
        yield say("Only the first terms and the last are derived below.")
    if setting.terms:
        yield say(
            "Theorems, corollaries and programs are numbered as in Mohajerin Esfahani and Kuhn, "
            "Data-driven distributionally robust optimization using the Wasserstein metric."
        )


def _array_notes(model: Model, setting: Setting) -> Iterator[Block]:
    notation = setting.notation
    blocks = list(model.indexing.quantities.starts) if model.indexing else []
    if epigraphs := [block for block in blocks if isinstance(block, Epigraph)]:
        yield say(
            "New variables, $#$, stand for the entries of functions or terms in sums. The last "
            "constraints bound them from the safe side, which changes no optimum.",
            listed(epigraphs, notation.array),
        )
    if parameters := [block for block in blocks if isinstance(block, Parameter)]:
        yield say("Parameters: $#$.", listed(parameters, notation.array, _MOST_CONSTRAINTS))
    if read := dict.fromkeys(s.block for s in model.declaration.fixed if is_parameter(s)):
        yield say(
            "Where they are not named, these parameters stand as their current values: $#$.",
            listed(read, notation.array, _MOST_CONSTRAINTS),
        )


def definition(term: Term, model: Model, setting: Setting) -> Block:
    line = formula("# = #", setting.terms[term], _value(term, model, setting))
    tiled = setting.tiled.get(term)
    return show(setting.for_all(line, tiled.family) if tiled else line)


def _value(term: Term, model: Model, setting: Setting) -> Math:
    notation = setting.notation
    measure = notation.letter("Q")
    if isinstance(term, Probability):
        functional, body = measure, notation.expression(term.body)
    else:
        functional = formula(r"\mathbb{E}^{#}", measure)
        body = notation.polynomial(term.sense * model.reductions[term].loss)
    if isinstance(term, WorstOutcome):
        return worst_outcome(model.reductions[term], body, setting)
    if isinstance(term, MaxRisk):
        tail = formula(r"\mathrm{CVaR}_{#}^{#}", term.alpha, measure)
        both = formula(r"(# + #\,#)", functional, term.tail_weight, tail)
        functional = both if term.mean_weight else tail
    operator = r"\sup" if term.sense > 0 else r"\inf"
    ball = setting.letter("B", term)
    return formula(rf"{operator}_{{# \in #}} #[#]", measure, ball, functional, body)
