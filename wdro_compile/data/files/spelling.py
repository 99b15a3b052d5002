"""What the text of one cell spells: a number, a date, a gap or a word."""

import re
from datetime import datetime
from decimal import Decimal
from math import isnan, nan

DECIMAL_MARKS = (".", ",")
CURRENCY = re.compile(
    r"(?:US|[ACR])?\$|[£¥\u20a0-\u20bf]|USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|INR|kr\.?|zł|Kč"
)
SPREADSHEET_ERROR = re.compile(
    r"#(?:N/A|N/D|NV|NA|NAN|[^\W\d]+(?:/0)?[!?])(?![\w/])|#{3,}(?=[,;\t|])", re.IGNORECASE
)

# Unicode normalisation would go too far: it turns 10² into 102.
_TO_ASCII = {
    **{code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)},
    **dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013"), "-"),
    **dict.fromkeys(map(ord, "\u00a0\u2007\u2009\u202f\u3000"), " "),
    **dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff"), ""),
    ord("\u2019"): "'",
}
_PLAIN = {
    mark: re.compile(rf"[+-]?(?:\d+(?:[{mark}]\d+)?|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)
    for mark in DECIMAL_MARKS
}
_MAGNITUDE = {
    mark: re.compile(
        rf"""(?=[{mark}]?\d)
        (?P<whole> \d* | [1-9]\d{{0,2}} (?P<group>[{other}'\ ]) (?:\d{{3}}(?P=group))* \d{{3}}
                   | [1-9]\d? (?:{lakh}\d\d)+ {lakh}\d{{3}} )
        (?: [{mark}] (?P<fraction>\d{digits}) )?
        (?: (?:[eE]|[dD](?=[+-])) (?P<exponent>[+-]?\d{{1,4}}) )?""",
        re.ASCII | re.VERBOSE,
    )
    # "5." is a number, while "5," is the remnant of a wrong split.
    for mark, other, lakh, digits in [(".", ",", ",", "*"), (",", ".", "(?!)", "+")]
}
# The sign of each arrangement of marks around a magnitude, which is written as 0.
_SIGNS = {"0": "", "+0": "", "-0": "-", "0-": "-", "(0)": "-"}
_DIGITS_AND_MARKS = re.compile(r"[.,]?\d(?:.*\d)?\.?")
_TEXT_GUARD = re.compile(r"""'(.+)|="(.+)"|="?(.+)""")

_MONTH = (
    r"(?:jan|feb|fév|mar|mär|mrz|apr|avr|abr|ma[iy]|ju[nli]|aug|aoû|ago|sep|o[ck]t|nov|d[eéi][cz]"
    r"|ene)[^\W\d]*\.?"
)
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[a-z]{1,3}t|[+-]\d\d:?\d*)?"
_DAY = "|".join(
    [
        r"\d{4}[-/.]\d\d?[-/.]\d\d?",
        r"\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)",
        r"\d{4}[-/]\d\d?|\d\d?[-/]\d{4}",
        r"\d{4}[- ]?[qwmh]\d\d?|q[1-4][- /]?\d{2,4}",
        r"\d{4}[年년] ?\d\d?[月월](?: ?\d\d?[日일])?",
        rf"(?:\d{{1,4}}\.?[- /]?)?{_MONTH}[- /]?(?:\d\d?,? )?\d{{1,4}}|\d\d?[- ]{_MONTH}",
    ]
)
_DATE = re.compile(rf"(?:{_DAY})(?:(?:t|,? +){_CLOCK})?|{_CLOCK}(?: ?- ?{_CLOCK})?", re.IGNORECASE)
_GAP = re.compile(r"[\W_]*|n\.?/?a\.?|-?nan|nat|null|none|missing|<na>|[+-]?inf(?:inity)?", re.I)
_NUMBER_START = re.compile(r"(?!#)\W*\d|(?:true|false)$|\D{1,8}\d+[.,]\d+$", re.IGNORECASE)


class StoredNumber(str):
    """A number that its file does not store as text, so that no decimal mark applies to it."""

    __slots__ = ()


def spell(value: object) -> str:
    """The cell for a value from a format that has types."""
    if isinstance(value, int | float | Decimal) and not isinstance(value, bool):
        return StoredNumber(value)
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else str(value).strip()


def parse_number(cell: str, decimal: str) -> float:
    """The correctly rounded value of a cell under a decimal mark, or NaN if it has none."""
    if _PLAIN[decimal].fullmatch(cell) or isinstance(cell, StoredNumber):
        return float(cell.replace(",", "."))
    text = cell.translate(_TO_ASCII).strip()
    if guarded := _TEXT_GUARD.fullmatch(text):
        text = guarded[guarded.lastindex or 0]
    text = CURRENCY.sub(" ", text, count=1)
    digits = _DIGITS_AND_MARKS.search(text)
    parts = _MAGNITUDE[decimal].fullmatch(digits[0]) if digits else None
    if digits is None or parts is None:
        return nan
    marks = f"{text[: digits.start()]}0{text[digits.end() :]}".replace(" ", "")
    sign = _SIGNS.get(marks.replace("%", "", 1))
    if sign is None:
        return nan
    # A percentage moves the exponent, since dividing by 100 would round a second time.
    exponent = int(parts["exponent"] or 0) - 2 * ("%" in marks)
    whole = "".join(filter(str.isdigit, parts["whole"]))
    return float(f"{sign}{whole}.{parts['fraction'] or 0}e{exponent}")


def marks_that_fit(cell: str) -> list[str]:
    """The decimal marks under which a cell is a number."""
    return [mark for mark in DECIMAL_MARKS if not isnan(parse_number(cell, mark))]


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return any(not isnan(parse_number(cell, mark)) for mark in DECIMAL_MARKS)


def is_date(cell: str) -> bool:
    """Whether a cell is a date, a period or a time of day."""
    return _DATE.fullmatch(cell) is not None


def is_gap(cell: str) -> bool:
    """Whether a cell stands for a value that is missing or was not computed."""
    return bool(_GAP.fullmatch(cell) or SPREADSHEET_ERROR.fullmatch(cell))


def resembles_number(cell: str) -> bool:
    """Whether a cell was meant as a number, even if it is not one, like ``12 kg`` or ``1.2.3``."""
    return not is_date(cell) and (_NUMBER_START.match(cell) is not None or is_number(cell))


def is_word(cell: str) -> bool:
    """Whether a cell is free text: no date, no gap and nothing like a number."""
    return not (is_gap(cell) or is_date(cell) or resembles_number(cell))
