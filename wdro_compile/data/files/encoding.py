"""Bringing a text file to UTF-8 with one kind of line end."""

import codecs

from wdro_compile.errors import DataError

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_DOS_END_OF_FILE = b"\x1a"


def normalize_text(content: bytes, encoding: str | None) -> tuple[bytes, bool]:
    """A file in UTF-8, and whether it was not Unicode and had to be taken as Windows-1252.

    Digits, signs and separators are the same in every usual code page, so that assumption can
    garble a name but cannot change a number.
    """
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark))
    encoding = next(marked, encoding) or _unmarked_utf16(content)
    is_assumed = False
    try:
        if encoding or not content.isascii():
            content = content.decode(encoding or "utf-8").encode()
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise DataError(
                f"the file cannot be read as {encoding}.",
                because=str(error),
                remedy='pass the encoding that it was saved in, such as encoding="cp1251"',
            ) from None
        content, is_assumed = content.decode("cp1252", errors="replace").encode(), True
    if b"\0" in content:
        raise DataError(
            "the file is not text, an xlsx workbook, Parquet or .npy.",
            remedy="unpack it if it is compressed, or save it as CSV or xlsx",
        )
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.removeprefix(codecs.BOM_UTF8).removesuffix(_DOS_END_OF_FILE), is_assumed


def _unmarked_utf16(content: bytes) -> str | None:
    """In UTF-16 every second byte of digits and separators is zero."""
    start = content[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) <= len(start) / 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"
