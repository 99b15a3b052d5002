"""The symbols of one problem: which are decisions, and whether their assumptions can hold."""

from collections.abc import Iterable, Mapping

import sympy as sp

from wdro_compile.algebra.polynomial import DECISION, UNCERTAIN, Polynomial, Variable
from wdro_compile.arrays import Floats
from wdro_compile.errors import ModelError
from wdro_compile.language.array.blocks import ArrayEntry, Parameter
from wdro_compile.language.entry import Entry

_NOT_CONVEX = ("even", "odd", "prime", "composite", "irrational")
_ONE_BALL = "declare one ball over all uncertain symbols inside this term, with a column for each"


class SymbolTable:
    """Gives each symbol its variable, or its number where it is `fixed` or a parameter."""

    def __init__(
        self, fixed: Mapping[sp.Symbol, float], parameters: Mapping[Parameter, Floats] | None = None
    ) -> None:
        self.fixed, self._parameters = dict(fixed), parameters or {}
        self._decisions: dict[sp.Symbol, Variable] = {}
        self._uncertain: dict[sp.Symbol, Variable] = {}
        self._names: dict[str, sp.Symbol] = {}
        self._checked: set[int] = set()

    def decision(self, symbol: sp.Symbol) -> Polynomial:
        """The value of a symbol that stands outside its ball, if it has one."""
        if symbol not in self._decisions:
            if symbol in self._uncertain:
                raise outside_its_ball(symbol, _ONE_BALL)
            self.admit(symbol)
            if isinstance(symbol, ArrayEntry) and isinstance(block := symbol.block, Parameter):
                values = self._parameters.get(block, block.value)
                self.fixed.setdefault(symbol, float(values[symbol.position]))
            if symbol in self.fixed:
                return Polynomial.of(self.fixed[symbol])
            self._decisions[symbol] = Variable(symbol, DECISION)
        return Polynomial.of(self._decisions[symbol])

    def is_number(self, symbol: sp.Symbol) -> bool:
        return symbol in self.fixed or isinstance(getattr(symbol, "block", None), Parameter)

    def is_decision(self, symbol: sp.Symbol) -> bool:
        return symbol in self._decisions

    def uncertain(self, symbols: Iterable[sp.Symbol]) -> tuple[Variable, ...]:
        variables = []
        for symbol in symbols:
            if symbol in self.fixed:
                raise outside_its_ball(symbol, "leave it out of `at`, which fixes decisions only")
            if symbol not in self._uncertain:
                self.admit(symbol)
                self._uncertain[symbol] = Variable(symbol, UNCERTAIN)
            variables.append(self._uncertain[symbol])
        return tuple(variables)

    def decisions(self) -> tuple[Variable, ...]:
        """The decisions by name, with the entries of a vector in their own order."""

        def place(symbol: sp.Symbol) -> tuple[str, int, str]:
            if isinstance(symbol, Entry):
                return symbol.family, symbol.position, symbol.name
            stem = symbol.name.rstrip("0123456789")
            return stem, len(symbol.name), symbol.name  # so that x2 comes before x10

        return tuple(self._decisions[symbol] for symbol in sorted(self._decisions, key=place))

    def refuse_outside_second_stage(self, local: Iterable[sp.Symbol]) -> None:
        for symbol in sorted(local, key=str):
            self.admit(symbol)
            if symbol in self._decisions or symbol in self._uncertain:
                raise ModelError(
                    "a second-stage decision is also used outside its recourse.",
                    where=symbol,
                    because="there it would be another quantity, with no effect on the recourse",
                    remedy="move its costs and constraints into wd.recourse(...), or rename it",
                )

    def admit(self, symbol: sp.Symbol) -> None:
        """Refuse a namesake of another symbol, and assumptions that cannot be enforced."""
        rival = self._names.setdefault(str(symbol), symbol)
        if rival != symbol and not isinstance(symbol, sp.Dummy):
            raise ModelError(
                "two different symbols have the same name.",
                where=symbol,
                because="sympy tells apart symbols whose assumptions differ",
                remedy="create the symbol once and use that object throughout, or rename one",
            )
        # Symbols with the same assumptions share one record of them.
        if id(symbol._assumptions) not in self._checked:
            _check_assumptions(symbol)
            self._checked.add(id(symbol._assumptions))


def outside_its_ball(where: object, remedy: str) -> ModelError:
    return ModelError(
        "an uncertain symbol is used outside the terms of its ball.",
        where=where,
        because="it has no value there; only a term of its own ball averages over it",
        remedy=remedy,
    )


def _check_assumptions(symbol: sp.Symbol) -> None:
    wrong = [name for name in _NOT_CONVEX if getattr(symbol, f"is_{name}") and not symbol.is_zero]
    unknown = [name for name in symbol.assumptions0 if not hasattr(sp.Symbol, f"is_{name}")]
    is_entry = isinstance(symbol, Entry)  # a plain symbol would not be an integer
    wrong += [name for name in unknown if not (name == "binary" and is_entry)]
    if symbol.is_real is False:
        wrong.append("not real")
    has_sign = symbol.is_extended_positive or symbol.is_extended_negative
    if symbol.is_zero is False and not has_sign:
        wrong.append("nonzero")
    if wrong:
        raise ModelError(
            f"a symbol is declared {wrong[0]}, which cannot be enforced.",
            where=symbol,
            remedy="use real, integer, positive, nonnegative, negative or nonpositive, and "
            "constraints for the rest; wd.array and wd.vector also take binary=True",
        )
