"""Guarding the formats that an optional library reads."""

from collections.abc import Iterator
from contextlib import contextmanager

from wdro_compile.errors import DataError


@contextmanager
def reading_format(name: str, extra: str | None = None) -> Iterator[None]:
    """Report a missing extra, or a file that its library cannot parse, as a ``DataError``."""
    try:
        yield
    except (DataError, MemoryError):
        raise
    except ImportError as error:
        raise DataError(
            f"reading {name} needs the {extra!r} extra.",
            because=str(error).partition("\n")[0],
            remedy=f'pip install "wdro-compile[{extra}]"',
        ) from error
    # These libraries have no common error for a damaged file.
    except Exception as error:
        raise DataError(
            f"the file cannot be read as {name}.", because=str(error), remedy="save it again"
        ) from error
