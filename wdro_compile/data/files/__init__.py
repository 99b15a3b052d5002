"""Reading samples from files as people save them."""

from wdro_compile.data.files.reader import read_samples

__all__ = ["read_samples"]
