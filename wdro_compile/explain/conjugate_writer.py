"""Write out a conjugate or a support function."""

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from wdro_compile.algebra.polynomial import UNCERTAIN, Polynomial, Variable
from wdro_compile.explain.abridge import family, listed
from wdro_compile.explain.infimum import Infimum
from wdro_compile.explain.markup import COMMA, DOTS, Math, formula
from wdro_compile.explain.notation import Notation
from wdro_compile.explain.separable_parts import SeparablePart
from wdro_compile.language.entry import Entry

_MOST_SUMMANDS = 3

Part = tuple[SeparablePart, Infimum | None]


class DualWriter:
    """Names the slopes after the variables, and the multipliers by number."""

    def __init__(self, notation: Notation, variables: Sequence[Variable], letter: str) -> None:
        self._notation, self._letter = notation, notation.letter(letter)
        symbols = [variable.symbol for variable in variables]
        is_vector = len({family(s) if isinstance(s, Entry) else s for s in symbols}) == 1
        self.slopes = {}
        for variable, symbol in zip(variables, symbols, strict=True):
            is_entry = is_vector and isinstance(symbol, Entry)
            index = notation.key(symbol) if is_entry else notation.symbol(symbol)
            is_indexed = len(symbols) > 1 or notation.is_generic(symbol)
            name = notation.letter(letter, index) if is_indexed else self._letter
            self.slopes[variable] = sp.Symbol(name.text, real=True)
            notation.name(self.slopes[variable], name)
        if len(set(self.slopes.values())) < len(symbols):  # dummies may share a name
            self.slopes = {v: sp.Dummy(y.name, real=True) for v, y in self.slopes.items()}
        self._count = 0

    def conjugate(self, summand: SeparablePart) -> Infimum | None:
        return summand.conjugate(self.slopes, self._multiplier)

    def abridged_lines(
        self, name: Math, constant: Polynomial, summands: Sequence[SeparablePart]
    ) -> list[Math]:
        """`lines`, for the first few summands. The curved ones come first."""
        ordered = sorted(summands, key=_is_free)
        shown, left_out = ordered[:_MOST_SUMMANDS], ordered[_MOST_SUMMANDS:]
        if left_out and _is_free(left_out[-1]) and not _is_free(shown[-1]):
            shown.append(left_out.pop())  # or nothing would show that it fixes a slope
        parts: list[Part] = [(s, self.conjugate(s)) for s in shown]
        return self.lines(name, constant, parts, left_out)

    def lines(
        self,
        name: Math,
        constant: Polynomial,
        parts: Sequence[Part],
        left_out: Sequence[SeparablePart] = (),
    ) -> list[Math]:
        """The conjugate of `constant` plus the summands."""
        write = self._notation.expression
        total = Infimum.sum(form for _, form in parts if form)
        for count, multiplier in enumerate(total.over, 1):
            index = [count] if len(total.over) > 1 else []
            self._notation.name(multiplier, self._notation.letter("eta", *index))
        terms = [self._definition(summand) for summand, form in parts if not form]
        total = replace(total, value=total.value + self._notation.abridged(-constant))
        terms += [DOTS] if not all(map(_is_free, left_out)) else []
        value = formula(" + ").join([write(total.value)] * (total.value != 0 or not terms) + terms)
        domain = listed(total.domain, write, self._notation.most or len(total.domain))
        domain = COMMA.join([domain, DOTS]) if left_out else domain
        head = formula("#(#) =", name, self._letter)
        over = listed(total.over, write)
        if total.value.has(*total.over):
            lines = [formula(r"# \inf_{#} \{#\}", head, over, value)]
            lines += [formula(r"\quad \text{subject to }#", domain)] if total.domain else []
        else:
            lines = [formula("# #", head, value)]
            domain = formula(r"#\text{ for some }#", domain, over) if total.over else domain
            otherwise = formula(r"\quad \text{if }#,\ \text{and }\infty\text{ otherwise}", domain)
            lines += [otherwise] if total.domain else []
        if scales := dict.fromkeys(limit.scale for limit in total.limits if limit.value != 0):
            note = r"\quad \text{with the limit taken where }#\text{ is zero}"
            lines.append(formula(note, listed(scales, write)))
        return lines

    def _definition(self, summand: SeparablePart) -> Math:
        notation = self._notation
        over = listed(summand.bounds, lambda variable: notation.symbol(variable.symbol))
        pairing = notation.expression(sp.Add(*(self.slopes[v] * v.symbol for v in summand.bounds)))
        body = formula("# - (#)", pairing, notation.polynomial(summand.function))
        body = body if summand.function else pairing
        if conditions := [*summand.conditions, *summand.sides]:
            most = notation.most or len(conditions)
            body = formula("# : #", body, listed(conditions, notation.condition, most))
        return formula(r"\sup_{#} \{#\}", over, body)

    def _multiplier(self) -> sp.Symbol:
        self._count += 1
        return sp.Dummy(f"multiplier{self._count}", real=True)


def _is_free(summand: SeparablePart) -> bool:
    """Whether it is linear on the whole line, so that its conjugate only fixes a slope."""
    return summand.function.is_affine(UNCERTAIN) and not (summand.conditions or summand.sides)
