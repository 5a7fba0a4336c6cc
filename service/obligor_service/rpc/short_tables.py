"""Short tables in plain columns, read and written without Arrow.

For one row, a round trip through Arrow costs more than the scoring does. Whatever is unusual or
malformed goes to the codec, so the results and the errors are the codec's own.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from obligor import codec
from obligor.v1.table_pb2 import Column, Table
from obligor_service import limits
from obligor_service.design.categories import Categories, level_name
from obligor_service.design.frame import Frame, Values, to_table
from obligor_service.numerics.arrays import Floats
from obligor_service.rpc.tables import read_frame

_NAME, _NUMBERS, _INTEGERS, _TEXTS = (
    Column.DESCRIPTOR.fields_by_name[name] for name in ("name", "numbers", "integers", "texts")
)


def read_short(table: Table, ids: Sequence[str]) -> Frame:
    """Text in the columns `ids`, in any letter case, keeps its spelling for the reply."""
    columns: dict[str, Values] = {}
    floats: dict[str, Floats] = {}
    rows = None
    for column in table.columns:
        # A name and one list of values, or else something unusual.
        match column.ListFields():
            case [(first, name), (kind, listed)] if first is _NAME and name not in columns:
                values = listed[:]
            case _:
                return read_frame(table)
        rows = len(values) if rows is None else rows
        if len(values) != rows or kind not in (_NUMBERS, _INTEGERS, _TEXTS):
            return read_frame(table)
        if kind is _NUMBERS:
            columns[name] = floats[name] = np.array(values)
        elif kind is _INTEGERS:
            columns[name] = np.array(values, np.int64)
        elif name.casefold() in map(str.casefold, ids):
            columns[name] = codec.decode(Table(columns=[column])).column(0)
        else:
            columns[name] = _categories(values)
    if rows is None or table.arrow_ipc:
        return read_frame(table)
    limits.require("rows", rows, "Rows in the table")
    return Frame.ready(columns, floats, rows)


def write_short(table: Table, columns: Mapping[str, Any], rows: int) -> None:
    """Fills `table` with results in which no row has failed, and adds the empty error column."""
    add = table.columns.add
    for name, values in columns.items():
        if isinstance(values, np.ndarray) and values.dtype.kind == "f":
            numbers = values.tolist()
            if not math.isnan(sum(numbers)):
                add(name=name, numbers=numbers)
                continue
        table.columns.append(_by_codec(name, values))
    add(name="error", texts=[""] * rows, null_rows=range(rows))


def _by_codec(name: str, values: Any) -> Column:
    return codec.encode(to_table({name: values}), arrow=False).columns[0]


def _categories(texts: list[str]) -> Categories:
    codes: dict[str, int] = {}
    rows = [codes.setdefault(name, len(codes)) if name else -1 for name in map(level_name, texts)]
    return Categories(np.array(rows, np.int32), tuple(codes))
