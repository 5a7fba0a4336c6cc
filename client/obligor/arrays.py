"""Between pandas and Arrow, and from Arrow's many types to the few that the service reads."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from obligor import codec
from obligor.errors import InvalidInput
from obligor.v1.table_pb2 import Table


def from_frame(frame: pd.DataFrame) -> pa.Table:
    return from_columns(frame.items())


def from_columns(columns: Iterable[tuple[Any, Any]]) -> pa.Table:
    pairs = [(str(name), _array(name, values)) for name, values in columns]
    if len({len(values) for _, values in pairs}) > 1:
        raise InvalidInput("BAD_TABLE", "The table's columns differ in length.")
    return pa.Table.from_arrays([values for _, values in pairs], [name for name, _ in pairs])


def with_plain_types(table: pa.Table) -> pa.Table:
    for position, kind in enumerate(table.schema.types):
        if steps := _casts(kind):
            column = table.column(position)
            if pa.types.is_dictionary(kind):  # Arrow cannot cast the values inside one.
                column = pa.chunked_array(
                    [_recoded(chunk, steps) for chunk in column.chunks],
                    pa.dictionary(pa.int32(), steps[-1]),
                )
            else:
                column = _cast(column, steps)
            table = table.set_column(position, table.field(position).name, column)
    return table.replace_schema_metadata()


def to_pandas(tables: pa.Table | Table | Iterable[pa.Table]) -> pd.DataFrame:
    """Text comes back as plain text, and whole numbers stay whole where some are null."""
    if isinstance(tables, Table):
        tables = codec.decode(tables)
    parts = [tables] if isinstance(tables, pa.Table) else list(tables)
    if any(part.schema != parts[0].schema for part in parts):
        parts = list(map(spelled_out, parts))
    table = pa.concat_tables(parts, promote_options="permissive")
    return pd.DataFrame(
        dict(zip(table.column_names, map(_series, table.columns), strict=True)), copy=False
    )


def _series(column: pa.ChunkedArray) -> pd.Series:
    if pa.types.is_dictionary(column.type) and column.null_count == len(column):
        if pa.nulls(1, column.type.value_type).to_pandas().dtype == object:  # Before pandas 3.
            return pd.Series(np.empty(len(column), object), dtype=object, copy=False)
        return pa.nulls(len(column), column.type.value_type).to_pandas()
    if pa.types.is_dictionary(column.type) and pa.types.is_string(column.type.value_type):
        # Each label becomes a Python string once, and not once for each row.
        whole = column.cast(pa.dictionary(pa.int32(), pa.string())).combine_chunks()
        labels = pa.concat_arrays([whole.dictionary, pa.nulls(1, pa.string())]).to_pandas()
        codes = whole.indices.fill_null(len(labels) - 1).to_numpy()
        return pd.Series(labels.values.take(codes), dtype=labels.dtype, copy=False)
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    nullable = {pa.int64(): pd.Int64Dtype(), pa.bool_(): pd.BooleanDtype()}
    needs_mask = column.null_count and column.type in nullable
    return column.to_pandas(types_mapper=nullable.get if needs_mask else None)


def spelled_out(table: pa.Table) -> pa.Table:
    """Without dictionaries."""
    columns = [
        column.cast(column.type.value_type) if pa.types.is_dictionary(column.type) else column
        for column in table.columns
    ]
    return pa.table(columns, names=table.column_names)


def _casts(kind: pa.DataType) -> list[pa.DataType]:
    if pa.types.is_dictionary(kind):
        return _casts(kind.value_type)
    if pa.types.is_decimal(kind):
        # By way of text, 0.1 becomes the nearest double. Long whole numbers are ids.
        if kind.scale:
            return [pa.string(), pa.float64()]
        return [pa.int64()] if kind.precision <= 18 else [pa.string()]
    if pa.types.is_string_view(kind):
        return [pa.large_string()]
    return [pa.float32()] if pa.types.is_float16(kind) else []


def _cast(values: Any, steps: list[pa.DataType]) -> Any:
    for kind in steps:
        if pa.types.is_string_view(values.type) and int(pa.__version__.partition(".")[0]) < 18:
            values = pa.array(values.to_pylist(), kind)  # This cast came with Arrow 18.
        values = values.cast(kind)
    return values


def _recoded(chunk: pa.DictionaryArray, steps: list[pa.DataType]) -> pa.DictionaryArray:
    indices = chunk.indices.cast(pa.int32())
    return pa.DictionaryArray.from_arrays(indices, _cast(chunk.dictionary, steps))


def _array(name: Any, values: Any) -> pa.Array:
    if isinstance(values, str) or not isinstance(values, Iterable):
        message = f"Column {str(name)!r} is one value. Give a list of dicts, or a dict of lists."
        raise InvalidInput("BAD_TABLE", message, str(name))
    kind = getattr(values, "dtype", None)
    if isinstance(values, pd.Series) and isinstance(kind, np.dtype) and kind == np.float64:
        numbers = values.to_numpy()
        if not np.isnan(numbers.min(initial=0)):  # Faster than Arrow's own search.
            return pa.array(numbers)
    if isinstance(kind, pd.SparseDtype):
        values = pd.Series(values).sparse.to_dense()
    own = kind.categories.dtype if isinstance(kind, pd.CategoricalDtype) else kind
    if isinstance(own, pd.PeriodDtype | pd.IntervalDtype):
        values = pd.Series(values).astype(object).map(str, na_action="ignore")
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):  # Mixed types travel as text.
        return pa.array([None if pd.isna(one) is True else str(one) for one in values], pa.string())
