"""The names of a template's columns and data, and its affine forms written in them."""

import math
from collections import Counter
from collections.abc import Hashable, Mapping

from wdro_compile.algebra.polynomial import Factor, Variable, product
from wdro_compile.analysis.arrays.forms import SINGLE, Family, symbol_of
from wdro_compile.analysis.arrays.rewriting import Epigraph
from wdro_compile.conic.linear import CONSTANT, MEAN, PLAIN, Linear
from wdro_compile.explain.abridge import by_kind, family, places
from wdro_compile.explain.markup import DOTS, Math, formula, numeral
from wdro_compile.explain.setting import Setting
from wdro_compile.language.array.blocks import Symbols
from wdro_compile.language.terms import Term
from wdro_compile.reformulate.chance_rows import Deficit
from wdro_compile.reformulate.structure import Formulation

_MOST_TERMS = 12

# By the name of a generated column, its letter and what it stands for.
ROLES = {
    "transport_price": ("lambda", "price of transport"),
    "sample_loss": ("s", "worst loss of a sample, net of transport"),
    "threshold": ("tau", "threshold of a CVaR"),
    "support_multiplier": ("gamma", "multiplier of the support"),
    "piece_multiplier": ("theta", "multiplier of an atom or an event"),
    "steepness": ("kappa", "bound on the dual norm of a slope"),
    "slope_size": ("a", "bound on one entry of a slope"),
    "gain": ("g", "gain from moving a sample"),
    "share": ("mu", "product of two slopes over the price"),
    "square": ("q", "worst value of a square"),
    "lift": ("u", "what lifts the argument of a positive part to zero"),
    "second_stage": ("y", "second-stage decision"),
    "price": ("pi", "dual variable of a second stage"),
    "rule_loss": ("v", "bound that the rules give on a piece"),
    "rule_excess": ("e", "rule for a maximum's excess over one of its arguments"),
    "rule_rise": ("h", "rise of a rule on one side of the sample"),
    "rule_drop": ("f", "most that a constraint loses along one axis"),
    "rule_price": ("rho", "share of the price that single axes pay"),
    "worst_outcome": ("w", "largest loss at any outcome"),
    "given_up": ("b", "1 for a sample that is given up"),
    "distance_level": ("d", "distance that the samples should keep"),
    "shortfall": ("r", "shortfall of a sample from that distance"),
}
AUXILIARY = ("t", "value or part of an atom")

Key = tuple[int, int]  # of a term of a form: its column and its datum


class Columns:
    """Writes the forms of one formulation.

    Attributes:
        decisions: The symbols of the columns that have one. The summands of an array's affine
            forms count as further columns, past the template's.
        arrays: The columns that stand for the entries of an array.
        affine: Those that stand for an affine form of arrays, which is printed in their place.
        definitions: The constraints that only tie such a column to its form.
    """

    def __init__(self, formulation: Formulation, setting: Setting) -> None:
        self.template, self.setting = formulation.template, setting
        self.formulation, model = formulation, formulation.model
        self.decisions = {formulation.columns[d]: d.symbol for d in model.decisions}
        self.arrays = {
            parts.column: block
            for block, parts in formulation.blocks.items()
            if isinstance(block, Symbols)
        }
        self.decisions |= {column: symbol_of(block, 0) for column, block in self.arrays.items()}
        forms = model.indexing.forms if model.indexing else {}
        self.affine = {c: symbol for c, symbol in self.decisions.items() if symbol in forms}
        symbols = {form: symbol for symbol, form in forms.items()}
        copied = {c: symbols[f] for c, f in formulation.forms.items() if c not in self.affine}
        self.affine |= copied
        self.decisions |= copied
        self.definitions = {
            at
            for at, constraint in enumerate(self.template.constraints)
            if copied and any(column in copied for column, _ in constraint.rows[0].terms)
        }
        self._summands: dict[Variable, int] = {}
        self._counts: Counter[str] = Counter()
        self._numbers: dict[int, int] = {}
        # Those with the same bounds get consecutive numbers, so that dots can stand for them.
        lowers = [column.lower for column in self.template.columns]
        for column in sorted(range(len(lowers)), key=lambda at: -lowers[at]):
            if column not in self.decisions:
                self._counts[self.role(column)[0]] += 1
                self._numbers[column] = self._counts[self.role(column)[0]]
        for variable, column in formulation.columns.items():
            if column not in self.decisions:
                setting.notation.name(variable.symbol, self.name(column))

    def term(self, scope: int | None) -> Term | None:
        """The term over whose samples a scope ranges."""
        if scope is None or isinstance(self.formulation.owners[scope], Family):
            return None
        return self.formulation.owner(scope).term

    def entries(self, scope: int | None) -> Family:
        """The entries of an array that a scope ranges over."""
        owner = None if scope is None else self.formulation.owners[scope]
        if isinstance(owner, Term) and owner in self.setting.tiled:
            return self.setting.tiled[owner].family
        return owner if isinstance(owner, Family) else SINGLE

    def copies(self, scope: int | None) -> int:
        term = self.term(scope)
        samples = 1 if term is None else self.setting.balls[term.ambiguity].count
        return self.entries(scope).size * samples

    def is_users(self, column: int) -> bool:
        symbol = self.decisions.get(column)
        return symbol is not None and not isinstance(getattr(symbol, "block", None), Epigraph)

    def unfolded(self, form: Linear) -> Linear:
        """The same form, with the summands of each affine form of arrays in its place."""
        matrices, parts = self.setting.matrices, []
        if matrices is None:
            return form
        for (column, datum), size in form.terms.items():
            if column not in self.affine:
                parts.append(Linear({(column, datum): size}))
                continue
            summands = matrices.summands(self.affine[column]).terms.items()
            parts += [Linear({(self._column(*m), datum): size * c}) for m, c in summands]
        return Linear.sum(parts)

    def _column(self, summand: Factor | None = None) -> int:
        if not isinstance(summand, Variable):
            return CONSTANT
        number = self._summands.setdefault(summand, len(self._summands))
        column = len(self.template.columns) + number
        self.decisions[column] = summand.symbol
        return column

    def role(self, column: int) -> tuple[str, str]:
        return ROLES.get(self.template.columns[column].label.name, AUXILIARY)

    def family(self, column: int) -> Hashable:
        return family(self.decisions[column]) if column in self.decisions else self.role(column)

    def name(self, column: int) -> Math:
        if column in self.arrays:
            return self.setting.notation.array(self.arrays[column])
        if column in self.decisions:
            return self.setting.notation.symbol(self.decisions[column])
        letter = self.role(column)[0]
        scope, index = self.template.columns[column].scope, list[Math | int | str]()
        index += [self.setting.notation.letter("k")] if self.entries(scope).size > 1 else []
        index += [] if self.term(scope) is None else ["i"]
        index += [self._numbers[column]] if self._counts[letter] > 1 else []
        return self.setting.notation.letter(letter, *index)

    def deficit(self, datum: int) -> Deficit | None:
        source = self.template.data[datum].source if datum >= 0 else None
        return source if isinstance(source, Deficit) else None

    def form(self, form: Linear) -> Math:
        form = self.unfolded(form)
        keys = sorted(form.terms, key=lambda key: (form.terms[key] < 0, self._place(key)))
        total = Math("", "")
        for key in by_kind(keys, self._kind, _MOST_TERMS):
            term = DOTS if key is None else self._term(key, abs(form.terms[key]))
            is_negative = key is not None and form.terms[key] < 0
            joint = ("# + #", "# - #") if total.text else ("##", "#-#")
            total = formula(joint[is_negative], total, term)
        return total.with_signed_gaps() if total.text else numeral(0)

    def _place(self, key: Key) -> tuple[object, ...]:
        source = self.template.data[key[1]].source if key[1] >= 0 else ()
        data = places(product(source if isinstance(source, tuple) else ()))
        return key == (CONSTANT, PLAIN), data, key

    def _kind(self, key: Key) -> Hashable:
        column, datum = key
        return None if column == CONSTANT else self.family(column), min(datum, 0)

    def _term(self, key: Key, size: float) -> Math:
        column, datum = key
        factors = [] if math.isclose(size, 1) else [numeral(size)]
        factors += [] if datum in (PLAIN, MEAN) else [self._datum(datum)]
        if datum == MEAN:
            term = self.term(self.template.columns[column].scope)
            assert term is not None
            mean = self.setting.mean(term)
            factors.append(formula(r"#\,#", mean, self.name(column)))
        elif column != CONSTANT:
            factors.append(self.name(column))
        return Math("*", r"\,").join(factors or [numeral(1)])

    def _datum(self, datum: int) -> Math:
        source, notation = self.template.data[datum].source, self.setting.notation
        if isinstance(source, Term):
            return self.setting.budget(source)
        if isinstance(source, Deficit):
            return self.setting.big_m(source.half_space)
        term = self.term(self.template.data[datum].scope)
        assert isinstance(source, tuple)
        assert term is not None
        with self.setting.entry_of(term):
            return notation.factor(product(source), at_sample=True)


def split(terms: Mapping[Key, float]) -> tuple[Linear, Linear]:
    """The sides of the relation that compares a form with zero, both with positive terms."""
    smaller = Linear({key: -c for key, c in terms.items() if c < 0})
    return smaller, Linear({key: c for key, c in terms.items() if c > 0})
