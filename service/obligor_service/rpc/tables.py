"""Tables from requests and from the store, as frames."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa

from obligor import codec
from obligor.errors import InvalidInput, listing, quoted
from obligor.v1.table_pb2 import DataSource, Table
from obligor_service import limits
from obligor_service.design.frame import Frame
from obligor_service.rpc.arrow_sizes import declared_size
from obligor_service.rpc.shared_text import require_expansion, with_shared_text_checked
from obligor_store import Author, Datasets, Event
from obligor_store.datasets import Stamp


def read_table(table: Table) -> pa.Table:
    """Decodes a request's table, if it is within the limits."""
    if table.columns or not (payload := table.arrow_ipc):
        limits.require("table_columns", len(table.columns), "Columns in the table")
        rows = codec.decode(table)
        limits.require("rows", rows.num_rows, "Rows in the table")
        return rows
    try:
        size = declared_size(payload, limits.active().message_bytes)
    except ValueError:
        raise codec.not_arrow() from None
    limits.require("table_columns", size.columns, "Columns in the table")
    limits.require("rows", size.rows, "Rows in the table")
    require_expansion(size.bytes)
    return with_shared_text_checked(codec.read_stream(payload))


def expands_past(table: Table, size: int) -> bool:
    """Whether a short message's table would be more than `size` bytes once decoded."""
    try:
        return bool(payload := table.arrow_ipc) and declared_size(payload, size).bytes > size
    except ValueError:
        return False  # Reading it fails at once.


def read_frame(table: Table) -> Frame:
    return Frame.from_arrow(read_table(table))


def optional_frame(message: Any, field: str) -> Frame | None:
    return read_frame(getattr(message, field)) if message.HasField(field) else None


@dataclass(frozen=True)
class Rows:
    """A DataSource in a form that can be sent to a worker, which calls `open`."""

    source: DataSource
    store: Path
    # The state of the data set's file when the server last hashed it, if it has.
    verified: Stamp | None = None

    def open(self) -> Frame:
        if self.source.HasField("table"):
            return read_frame(self.source.table)
        if not self.source.dataset:
            raise InvalidInput("NO_ROWS", "The request has no data.", "data")
        datasets = _datasets_in(self.store)
        if self.verified:
            datasets.verified[self.source.dataset] = self.verified
        return open_dataset(datasets, self.source.dataset)


# A worker replays the journal once, and remembers what it has hashed.
_datasets_in = functools.cache(Datasets)


def open_dataset(datasets: Datasets, sha256: str) -> Frame:
    """Mapped, not read: its pages belong to the file cache, so it may be larger than memory."""
    datasets.verify(sha256)
    mapped = pa.memory_map(str(datasets.path(sha256)))
    return Frame.from_arrow(pa.ipc.open_stream(mapped).read_all())


class DatasetWriter:
    """Joins tables into one stored Arrow stream. Close it, to clean up."""

    def __init__(self, datasets: Datasets) -> None:
        self._datasets = datasets
        self._writer: pa.ipc.RecordBatchStreamWriter | None = None
        self._upload = datasets.begin()
        self._schema: pa.Schema | None = None
        self._rows = 0
        self._pieces = codec.Pieces()  # One write for each table costs less than one a column.

    def add(self, table: Table) -> None:
        rows = read_table(table)
        # Without metadata and marks of nullability, which may differ from part to part.
        rows = pa.Table.from_arrays(rows.columns, rows.column_names)
        self._rows += rows.num_rows
        limits.require("rows", self._rows, "Rows in the data set")
        limits.require("upload_bytes", self._upload.size + rows.nbytes, "Bytes in the data set")
        if self._writer is None or self._schema is None:
            self._writer, self._schema = pa.ipc.new_stream(self._pieces, rows.schema), rows.schema
        _require_same_columns(self._schema, rows.schema)
        self._writer.write_table(rows)
        self._upload.write(self._pieces.take())

    def commit(self, author: Author) -> Event:
        if self._writer is None or not self._rows:
            raise InvalidInput("NO_ROWS", "The data set has no rows.", "rows")
        self._writer.close()
        self._upload.write(self._pieces.take())
        return self._datasets.commit(self._upload, self._rows, author)

    def close(self) -> None:
        self._upload.discard()


def store_tables(datasets: Datasets, tables: Iterable[Table], author: Author) -> str:
    with contextlib.closing(DatasetWriter(datasets)) as writer:
        for table in tables:
            writer.add(table)
        return str(writer.commit(author).details["dataset"])


def _require_same_columns(first: pa.Schema, other: pa.Schema) -> None:
    if other.names != first.names:
        message = (
            f"Every part of a data set needs the first part's columns: {listing(first.names)}."
        )
        raise InvalidInput("BAD_TABLE", message, "rows")
    for expected, found in zip(first, other, strict=True):
        if expected != found:
            message = f"Column {quoted(found.name)} changes from {expected.type} to {found.type}."
            raise InvalidInput("BAD_TABLE", message, found.name)
