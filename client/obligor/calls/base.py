"""What all calls share: the connection, the route for data, and progress."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import pyarrow as pa

from obligor import codec
from obligor.connection import Connection
from obligor.model import Model, ModelLike, reference
from obligor.tables import Parts, TableLike
from obligor.v1.registry_service_pb2 import GetModelRequest, UploadDatasetRequest
from obligor.v1.table_pb2 import DataSource

# Called with a stage's name, the units done, and the units in all (0 if not known).
OnProgress: TypeAlias = Callable[[str, int, int], None]


@dataclass(frozen=True)
class Dataset:
    """Rows stored on the server. Give it wherever training or validation data is taken."""

    sha256: str
    rows: int = 0


class Calls:
    _connection: Connection

    def get_model(self, model: ModelLike, *, timeout: float | None = None) -> Model:
        """Fetches "name@3", "name@latest" or "name@alias". A bare name means its champion."""
        request = GetModelRequest(model=reference(model))
        return Model(
            self._connection.call(self._connection.registry.GetModel, request, timeout).model
        )

    def upload(
        self, data: TableLike, *, progress: OnProgress | None = None, timeout: float | None = None
    ) -> Dataset:
        """Stores rows on the server, so that several calls can use them.

        A file, or an iterator of tables, is sent without being held in memory.
        """
        return self._upload(Parts(data), progress, timeout)

    def _upload(self, parts: Parts, progress: OnProgress | None, timeout: float | None) -> Dataset:
        def requests() -> Iterator[UploadDatasetRequest]:
            for part in reporting(parts, "uploading", progress):
                yield codec.attach(UploadDatasetRequest(), rows=part)

        reply = self._connection.call(self._connection.registry.UploadDataset, requests, timeout)
        return Dataset(reply.dataset.sha256, reply.dataset.rows)

    def _source(
        self, data: TableLike | Dataset, progress: OnProgress | None, timeout: float | None
    ) -> DataSource:
        """Small tables travel in the request; large ones are uploaded first."""
        if not isinstance(data, Dataset):
            parts = Parts(data)
            if parts.whole is not None and parts.whole.nbytes <= codec.CHUNK_BYTES:
                return codec.attach(DataSource(), table=parts.whole)
            data = self._upload(parts, progress, timeout)
        return DataSource(dataset=data.sha256)

    def _result_of(
        self, method: Any, request: Any, progress: OnProgress | None, timeout: float | None
    ) -> Any:
        """For a twin that streams progress and then its result."""
        result = None
        for event in self._connection.stream(method, request, timeout):
            if event.HasField("result"):
                result = event.result
            elif progress:
                progress(event.progress.stage, event.progress.done, event.progress.total)
        return result

    def _pages(self, method: str, request: Any, field: str, timeout: float | None) -> Iterator[Any]:
        """Every entry of one of the registry's listings."""
        request.page.size = 1_000
        while True:
            reply = self._connection.call(
                getattr(self._connection.registry, method), request, timeout
            )
            yield from getattr(reply, field)
            if not reply.next_page_token:
                return
            request.page.token = reply.next_page_token


def reporting(parts: Parts, stage: str, progress: OnProgress | None) -> Iterator[pa.Table]:
    """The rows in tables that fit a message, with progress as each is taken."""
    done = 0
    if progress:
        progress(stage, done, parts.rows)
    for table in parts:
        for part in codec.split(table):
            yield part
            done += part.num_rows
            if progress:
                progress(stage, done, parts.rows)
