"""Tables on the wire: plain protobuf columns or Arrow IPC, to and from Arrow in memory."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.errors import InvalidInput, listing, quoted
from obligor.v1.table_pb2 import Column, Table

Carrier = TypeVar("Carrier")

# Half of gRPC's default limit, which leaves room for the rest of a message.
CHUNK_BYTES = 2 << 20


def is_arrow(table: Table) -> bool:
    return not table.columns


def decode(table: Table) -> pa.Table:
    """Reads either encoding, and refuses whatever is malformed."""
    payload = table.arrow_ipc
    if payload and table.columns:
        raise InvalidInput("BAD_TABLE", "A table has both columns and arrow_ipc. Set only one.")
    if payload:
        return read_stream(payload)
    names = [column.name for column in table.columns]
    require_unique(names)
    arrays = [_read_column(column) for column in table.columns]
    for name, array in zip(names, arrays, strict=True):
        if len(array) != len(arrays[0]):
            raise InvalidInput(
                "BAD_TABLE",
                f"Column {quoted(name)} has {len(array):,} values, but {quoted(names[0])} has "
                f"{len(arrays[0]):,}. Every column needs one for each row.",
                name,
            )
    return pa.Table.from_arrays(arrays, names=names)


def encode(table: pa.Table, *, arrow: bool = True) -> Table:
    if arrow:
        return Table(arrow_ipc=_write_stream(table))
    return Table(columns=map(_write_column, table.column_names, table.columns))


def attach(message: Carrier, **tables: pa.Table) -> Carrier:
    """Encodes the tables as Arrow, straight into the message's fields of those names.

    A message's constructor would serialise and parse each again, which takes five times as long.
    """
    for field, table in tables.items():
        getattr(message, field).arrow_ipc = _write_stream(table)
    return message


def encode_parts(table: pa.Table, *, arrow: bool = True) -> Iterator[tuple[pa.Table, Table]]:
    """Slices, each with its message of about CHUNK_BYTES at most. An empty table gives one."""
    for part in split(table):
        encoded = encode(part, arrow=arrow)
        # Plain columns spell out the text that Arrow holds once in a dictionary.
        if not arrow and part.num_rows > 1 and encoded.ByteSize() > CHUNK_BYTES:
            half = part.num_rows // 2
            yield from encode_parts(part.slice(0, half), arrow=False)
            yield from encode_parts(part.slice(half), arrow=False)
        else:
            yield part, encoded


def split(table: pa.Table, size: int = CHUNK_BYTES) -> Iterator[pa.Table]:
    """Consecutive, even slices of at most `size` bytes, unless a single row is larger."""
    if table.num_rows <= 1 or table.nbytes <= size:
        yield table
        return
    table = _without_large_dictionaries(table, size // 8)
    rows = max(1, int(0.9 * size * table.num_rows / table.nbytes))
    parts = max(2, -(-table.num_rows // rows))
    rows = -(-table.num_rows // parts)
    for start in range(0, table.num_rows, rows):
        yield from split(table.slice(start, rows), size)


def require_unique(names: Sequence[str]) -> None:
    if len(set(names)) != len(names):
        repeated = [name for name, count in Counter(names).items() if count > 1]
        raise InvalidInput(
            "REPEATED_COLUMN",
            f"More than one column is named {listing(repeated)}. Rename or drop the copies.",
            repeated[0],
        )


def _without_large_dictionaries(table: pa.Table, size: int) -> pa.Table:
    """Every slice carries its whole dictionary, so dictionaries past `size` are spelled out."""
    for position, column in enumerate(table.columns):
        if pa.types.is_dictionary(column.type):
            size -= max((chunk.dictionary.nbytes for chunk in column.chunks), default=0)
            if size < 0:
                spelled = column.cast(column.type.value_type)
                table = table.set_column(position, table.column_names[position], spelled)
    return table


def not_arrow() -> InvalidInput:
    message = "arrow_ipc is not a valid Arrow IPC stream. Use the stream format, not the file one."
    return InvalidInput("BAD_TABLE", message, "arrow_ipc")


def read_stream(payload: bytes) -> pa.Table:
    """Validated in full: offsets, dictionary indices and UTF-8."""
    try:
        table = pa.ipc.open_stream(payload).read_all()
        table.validate(full=True)
        names = table.column_names
    except (pa.ArrowException, OSError, ValueError) as problem:
        raise not_arrow() from problem
    require_unique(names)
    return table


class Pieces:
    """A file for Arrow's writer that keeps its buffers, so that they are copied only once."""

    closed = False

    def __init__(self) -> None:
        self._buffers: list[Any] = []
        self.write = self._buffers.append

    def take(self) -> bytes:
        """What has been written since the last time."""
        written = b"".join(self._buffers)
        self._buffers.clear()
        return written


def _write_stream(table: pa.Table) -> bytes:
    pieces = Pieces()
    with pa.ipc.new_stream(pieces, table.schema) as writer:
        writer.write_table(table)
    return pieces.take()


def _read_column(column: Column) -> pa.Array:
    lengths = len(column.numbers), len(column.texts), len(column.integers), len(column.flags)
    rows = max(lengths)
    if sum(lengths) != rows:
        raise InvalidInput(
            "BAD_TABLE",
            f"Column {quoted(column.name)} fills more than one of numbers, texts, integers "
            "and flags.",
            column.name,
        )
    missing = None
    if column.null_rows:
        if max(column.null_rows) >= rows:
            raise InvalidInput(
                "BAD_TABLE",
                f"Column {quoted(column.name)} lists a null row beyond its {rows:,} values.",
                column.name,
            )
        missing = np.zeros(rows, bool)
        missing[column.null_rows[:]] = True
    if column.texts:
        return pa.array(column.texts[:], pa.string(), mask=missing)
    if column.integers:
        return pa.array(np.array(column.integers[:], np.int64), mask=missing)
    if column.flags:
        return pa.array(np.array(column.flags[:], bool), mask=missing)
    return pa.array(np.array(column.numbers[:], np.float64), mask=missing)


def _write_column(name: str, values: pa.ChunkedArray) -> Column:
    if pa.types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    column = Column(name=name)
    if values.null_count:
        column.null_rows.extend(np.flatnonzero(values.is_null().to_numpy()).tolist())
    if pa.types.is_floating(values.type):
        column.numbers.extend(values.to_numpy().tolist())
    elif pa.types.is_integer(values.type):
        column.integers.extend(pc.fill_null(values, 0).to_numpy().tolist())
    elif pa.types.is_boolean(values.type):
        column.flags.extend(pc.fill_null(values, False).to_pylist())
    else:
        column.texts.extend(pc.fill_null(values.cast(pa.string()), "").to_pylist())
    return column
