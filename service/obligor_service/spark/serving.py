"""Scores and projects a Spark DataFrame with a registered model."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame

from obligor.arrays import spelled_out
from obligor.calls.scoring import score_request
from obligor.client import Client
from obligor.errors import InvalidInput, listing
from obligor.model import ModelLike
from obligor.tables import TableLike, to_arrow
from obligor.v1.model_pb2 import Model
from obligor_service.design.frame import Frame
from obligor_service.lifetime.book import Batch
from obligor_service.lifetime.projection import Projection
from obligor_service.models.catalogue import predictor_of
from obligor_service.rpc.tables import optional_frame
from obligor_service.scoring.resolver import Resolver
from obligor_service.scoring.scorer import Scorer
from obligor_service.spark.partitions import on_executor

# From the tables of one partition to those of its results.
Work = Callable[[Iterable[pa.Table]], Iterator[pa.Table]]


@dataclass(frozen=True)
class SparkProjection:
    """`loans` and `curves` are lazy, and have the columns that `Client.project` gives."""

    model: str
    checksum: str
    sources: dict[str, str]
    loans: DataFrame
    curves: DataFrame | None


def score(
    client: Client,
    model: ModelLike | None,
    rows: DataFrame,
    *,
    history: TableLike | None = None,
    **options: Any,
) -> DataFrame:
    """`rows` with the columns of `Client.score` added. It takes the same options."""
    request = score_request(model, **options)
    models = _fetch(client, request.model, request.exposure_model)
    earlier = None if history is None else to_arrow(history)

    def work(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
        scorer = Scorer(request, _resolver(models))
        rows_before = 0
        for table in tables:
            added = scorer.score(Frame.from_arrow(table), _frame(earlier), rows_before).rows
            rows_before += table.num_rows
            added = added.drop_columns(
                [name for name in added.column_names[:1] if name in scorer.ids]
            )
            given = {name.casefold() for name in table.column_names}
            if taken := [name for name in added.column_names if name.casefold() in given]:
                message = (
                    f"The rows already have the columns {listing(taken)}. Rename or drop them."
                )
                raise InvalidInput("REPEATED_COLUMN", message, taken[0])
            yield pa.table(table.columns + added.columns, table.column_names + added.column_names)

    return _map(rows, work)


def project(
    client: Client,
    model: ModelLike,
    loans: DataFrame,
    scenarios: TableLike | None = None,
    **options: Any,
) -> SparkProjection:
    """As `Client.project`, for loans that have an id column. Totals are a `groupBy` away."""
    no_loans = loans.limit(0).toArrow()
    checked = client.project(model, no_loans, scenarios, **options)
    request = checked.request
    request.model = checked.model
    if checked.exposure_model:
        request.ead.model = checked.exposure_model
    models = _fetch(client, request.model, request.ead.model)
    if not Frame.from_arrow(no_loans).has(checked.loans.columns[0]):
        message = "On Spark a loan has no position, so the loans need an id column: give 'id'."
        raise InvalidInput("NO_PANEL_KEYS", message, "id")
    sides = [options.get(name) for name in ("loan_steps", "history")]
    sides = [None if side is None else to_arrow(side) for side in sides]

    def work(which: str, tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
        own = type(request)()
        own.CopyFrom(request)
        own.curves = which == "curves"
        projection = Projection(own, optional_frame(own.scenarios, "table"), _resolver(models))
        for table in tables:
            for part in projection.project(Batch(Frame.from_arrow(table), *map(_frame, sides))):
                yield getattr(part, which)

    curves = _map(loans, functools.partial(work, "curves")) if request.curves else None
    by_loan = _map(loans, functools.partial(work, "loans"))
    return SparkProjection(checked.model, checked.checksum, checked.sources, by_loan, curves)


def _fetch(client: Client, *references: str) -> dict[str, Model]:
    """Resolved once, here, so that every executor has the same version."""
    return {name: client.get_model(name).message for name in references if name}


def _resolver(models: dict[str, Model]) -> Resolver:
    return lambda reference: predictor_of(models[reference])


def _frame(table: pa.Table | None) -> Frame | None:
    return None if table is None else Frame.from_arrow(table)


def _map(rows: DataFrame, work: Work) -> DataFrame:
    """A run on no rows gives the result's schema, and raises what is wrong with the request."""
    empty = spelled_out(next(work([rows.limit(0).toArrow()])))
    schema = rows.sparkSession.createDataFrame(empty).schema

    def run(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        on_executor()
        for table in work(pa.Table.from_batches([batch]) for batch in batches):
            yield from spelled_out(table).to_batches()

    return rows.mapInArrow(run, schema)
