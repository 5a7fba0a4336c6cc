"""What every servicer works with."""

from __future__ import annotations

from dataclasses import dataclass

from obligor.v1.table_pb2 import DataSource
from obligor_service.rpc.jobs import JobPool
from obligor_service.rpc.shelf import Shelf
from obligor_service.rpc.tables import Rows


@dataclass(frozen=True)
class Backend:
    shelf: Shelf
    jobs: JobPool

    def rows(self, source: DataSource) -> Rows:
        registry = self.shelf.registry
        return Rows(source, registry.root, registry.datasets.verified.get(source.dataset))
