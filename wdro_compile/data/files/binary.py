"""Reading Parquet and .npy files, which store typed columns."""

import io

import numpy as np
import pandas as pd

from wdro_compile.data.files.extras import reading_format
from wdro_compile.data.files.spelling import spell
from wdro_compile.data.files.table import CellTable
from wdro_compile.errors import DataError


def read_parquet(content: bytes) -> CellTable:
    """The table in a Parquet file, with the index that pandas saved in it."""
    with reading_format("Parquet", extra="parquet"):
        frame = pd.read_parquet(io.BytesIO(content), engine="pyarrow")
    is_default = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None
    return _table(frame, None if is_default else frame.index)


def read_npy(content: bytes) -> CellTable:
    """The table in a .npy file. An array of objects is refused, as unpickling it runs code."""
    with reading_format("a NumPy array of numbers"):
        array = np.load(io.BytesIO(content), allow_pickle=False)
        if array.ndim not in (1, 2):
            raise DataError(
                f"the array has shape {array.shape}.",
                remedy="save it with a row for each sample and a column for each dimension",
            )
        frame = pd.DataFrame(array.astype(array.dtype.newbyteorder("="), copy=False))
    return _table(frame, None, is_plain_array=array.dtype.names is None)


def _table(frame: pd.DataFrame, index: pd.Index | None, is_plain_array: bool = False) -> CellTable:
    if frame.empty:
        raise DataError("the file has no samples.", because=f"its shape is {frame.shape}")
    return CellTable(
        names=None if is_plain_array else [str(name).strip() for name in frame.columns],
        columns=[_numbers_dates_or_text(column) for _, column in frame.items()],
        place=lambda row: f"row {row + 1}",
        index=index,
        is_plain_array=is_plain_array,
    )


def _numbers_dates_or_text(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "iufMm":
        return column
    values = column.astype(object).where(column.notna(), "")
    return pd.Series(list(map(spell, values)), dtype=object)
