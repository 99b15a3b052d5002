"""Mathematics as plain text and as LaTeX at once, and the escaping of what users name things."""

from __future__ import annotations

import re
import string
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
GREEK = dict(zip(_GREEK_NAMES.split(), "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", strict=True))

_PLAIN = GREEK | {
    "varepsilon": "ε",
    "ell": "ℓ",
    "le": "≤",
    "ge": "≥",
    "in": "∈",
    "to": "→",
    "infty": "∞",
    "sum": "Σ",
    "forall": "∀",
    "langle": "⟨",
    "rangle": "⟩",
    "cdot": "·",
    "times": "×",
    "dots": "…",
    "vdots": "⋮",
    "quad": "  ",
    "|": "‖",
    ",": " ",
    **dict.fromkeys(["text", "mathrm", "mathbb", "mathcal"], ""),
}
_ACCENTS = {
    "\u0300": "grave",
    "\u0301": "acute",
    "\u0302": "hat",
    "\u0303": "tilde",
    "\u0308": "ddot",
    "\u030a": "mathring",
    "\u030c": "check",
}
# These mean the same to TeX and to a notebook, in math mode, where both read commands.
_SPELLED = {
    **{character: rf"\{character}" for character in "_%&#${} "},
    **{character: f"{{{character}}}" for character in "()[]<>=+*/|.,:;!?@"},
    **{character: rf"\text{{{character}}}" for character in "-'`"},
    **{letter: rf"{{\{name}}}" for name, letter in GREEK.items()},
    **{character: character for character in string.ascii_letters + string.digits},
    '"': r"\text{''}",
    "\\": r"{\backslash}",
    "^": r"{\wedge}",
    "~": r"{\sim}",
}


@dataclass(frozen=True)
class Math:
    text: str
    latex: str

    def join(self, parts: Iterable[Math]) -> Math:
        listed = list(parts)
        text = self.text.join(part.text for part in listed)
        return Math(text, self.latex.join(part.latex for part in listed))

    def with_signed_gaps(self) -> Math:
        """Dots in a sum take the sign of the term after them."""
        text = self.text.replace("+ … -", "- … -")
        return Math(text, self.latex.replace(r"+ \dots -", r"- \dots -"))


def formula(template: str, *parts: Math | float) -> Math:
    """Our own LaTeX, with each # replaced by the next part. The plain text is derived from it."""
    text = template.replace(r"\hat\xi", "ξ̂").replace("^*", "*").replace("_*", "*")
    text = re.sub(r"\\([A-Za-z]+|[|, ])", _plain, text)
    text = re.sub(r"(sup|inf)_\{([^{}]*)\}", r"\1 over \2 of", text)
    text = re.sub(r"(?<!\\)[{}]", "", text).replace("\\", "").replace("⟨ ", "⟨").replace(" ⟩", "⟩")
    filled = [part if isinstance(part, Math) else numeral(part) for part in parts]
    text = _filled(text, [part.text for part in filled])
    return Math(text, _filled(template, [part.latex for part in filled]))


def numeral(value: float) -> Math:
    text = f"{value + 0.0:.6g}"
    mantissa, _, exponent = text.partition("e")
    if exponent:
        return Math(text, rf"{mantissa} \cdot 10^{{{int(exponent)}}}")
    return Math(text.replace("inf", "∞"), text.replace("inf", r"\infty"))


def literal(name: str) -> Math:
    """Any string, as upright characters that no format takes for markup."""
    return Math(printable(name), rf"\mathrm{{{''.join(map(_spelled, printable(name)))}}}")


def printable(text: str) -> str:
    """The text with line breaks and other control characters written as escapes."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _spelled(character: str) -> str:
    decomposed = unicodedata.normalize("NFD", character)
    base, marks = decomposed[0], decomposed[1:]
    if base not in _SPELLED or len(marks) > 1 or not all(mark in _ACCENTS for mark in marks):
        return rf"\langle U{{+}}{ord(character):04X}\rangle "
    return rf"{{\{_ACCENTS[marks[0]]}{{{_SPELLED[base]}}}}}" if marks else _SPELLED[base]


def _plain(command: re.Match[str]) -> str:
    return _PLAIN.get(command[1], command[1])


def _filled(template: str, parts: list[str]) -> str:
    pairs = zip(template.split("#"), [*parts, ""], strict=True)
    return "".join(fixed + part for fixed, part in pairs)


COMMA = Math(", ", r",\ ")
DOTS, VDOTS = formula(r"\dots"), formula(r"\vdots")
