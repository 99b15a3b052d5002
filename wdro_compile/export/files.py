"""Write a program to a file whose name gives the format."""

import gzip
import io
import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from wdro_compile.conic.program import Program
from wdro_compile.errors import DataError
from wdro_compile.export import lp, mps
from wdro_compile.export.magnitudes import warn_of_extremes

_COMPRESSION = 5  # higher levels take several times as long, to save a few percent


def write(program: Program, path: str | os.PathLike[str]) -> None:
    """Write a ``.lp``, ``.mps`` or ``.nl`` file, compressed if ``.gz`` follows.

    The same program gives the same bytes. If writing fails, an earlier file stays as it was.
    """
    name = os.fsdecode(path) if isinstance(path, str | os.PathLike) else ""
    _, dot, suffix = name.lower().removesuffix(".gz").rpartition(".")
    if not dot or suffix not in _WRITERS or "\0" in name:
        raise DataError(
            "this is not the name of a file in a known format.",
            where=repr(name or path),
            remedy="give a path that ends in .lp, .mps or .nl, with .gz after it to compress",
        )
    warn_of_extremes(program)
    try:
        with _replacing(name) as file, _text(file, name.lower().endswith(".gz")) as stream:
            _WRITERS[suffix](program, stream)
    except OSError as error:
        raise DataError(
            "the file cannot be written.",
            where=name,
            because=error.strerror or str(error),
            remedy="name a file in a folder that exists, that you may write to and that has room",
        ) from error


def _write_nl(program: Program, stream: IO[str]) -> None:
    from wdro_compile.export.pyomo_model import write_nl  # Pyomo takes a second to load

    write_nl(program, stream)


_WRITERS: dict[str, Callable[[Program, IO[str]], None]] = {
    "lp": lambda program, stream: stream.writelines(lp.text(program)),
    "mps": lambda program, stream: stream.writelines(mps.text(program)),
    "nl": _write_nl,
}


@contextmanager
def _replacing(name: str) -> Iterator[IO[bytes]]:
    """A new file that takes the place of the named one once it is complete."""
    target = Path(os.path.realpath(os.path.expanduser(name)))  # write through a link
    # Not tempfile, whose files only their owner can read.
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with draft.open("xb") as file:
            with suppress(FileNotFoundError):
                shutil.copymode(target, draft)
            yield file
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def _text(file: Any, compressed: bool) -> Iterator[IO[str]]:
    with ExitStack() as stack:
        if compressed:
            # With no name and no time in its header, the archive is the same in every run.
            file = stack.enter_context(gzip.GzipFile("", "wb", _COMPRESSION, file, mtime=0))
        yield stack.enter_context(io.TextIOWrapper(file, "utf-8", "backslashreplace", "\n"))
