"""TermStructureProjection and its streaming twin."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import AsyncGenerator, AsyncIterator, Iterator

import pyarrow as pa

from obligor import codec
from obligor.v1.projection_pb2 import TermStructureProjectionRequest as Request
from obligor.v1.projection_pb2 import TermStructureProjectionResponse as Response
from obligor_service.lifetime.book import Batch
from obligor_service.lifetime.projection import Part, Projection
from obligor_service.lifetime.totals import Tally
from obligor_service.rpc.backend import Backend
from obligor_service.rpc.call import Call
from obligor_service.rpc.pipelines import in_thread, side_by_side
from obligor_service.rpc.roles import Role, needs
from obligor_service.rpc.tables import optional_frame, read_frame


class ProjectionServicer:
    def __init__(self, backend: Backend) -> None:
        self._resolve = backend.shelf.predictor

    @needs(Role.SCORE)
    async def TermStructureProjection(self, request: Request, call: Call) -> Response:
        projection = await asyncio.to_thread(self._begin, request)
        parts = [part async for part in in_thread(_counted_parts(projection, request, call))]
        return await asyncio.to_thread(
            _whole_reply, projection, parts, codec.is_arrow(request.loans)
        )

    @needs(Role.SCORE)
    async def StreamTermStructureProjection(
        self, requests: AsyncIterator[Request], call: Call
    ) -> AsyncGenerator[Response, None]:
        if (first := await anext(requests, None)) is None:
            return
        projection, arrow = await asyncio.to_thread(self._begin, first), True

        async def batches(request: Request | None) -> AsyncIterator[Iterator[Response | Tally]]:
            nonlocal arrow
            while request is not None:
                if request.HasField("loans"):
                    arrow = codec.is_arrow(request.loans)
                    parts = await asyncio.to_thread(_parts, projection, request)
                    yield _replies_and_tallies(projection, parts, arrow)
                request = await anext(requests, None)

        async with contextlib.aclosing(side_by_side(batches(first))) as results:
            async for result in results:
                if isinstance(result, Tally):
                    await asyncio.to_thread(_count, projection, result, call)
                else:
                    yield result
        for reply in await asyncio.to_thread(_last_replies, projection, arrow):
            yield reply

    def _begin(self, request: Request) -> Projection:
        return Projection(request, optional_frame(request.scenarios, "table"), self._resolve)


def _parts(
    projection: Projection, request: Request, *, whole_reply: bool = False
) -> Iterator[Part]:
    """Reads the message's tables now, and projects them as the parts are drawn."""
    tables = optional_frame(request, "loan_steps"), optional_frame(request, "history")
    return projection.project(Batch(read_frame(request.loans), *tables), whole_reply=whole_reply)


def _count(projection: Projection, tally: Tally, call: Call) -> None:
    projection.count(tally)
    call.count_rows(projection.plan.predictor.model.version.name, tally.loans.rows, tally.failed)


def _counted_parts(projection: Projection, request: Request, call: Call) -> Iterator[Part]:
    for part in _parts(projection, request, whole_reply=True):
        _count(projection, part.tally, call)
        yield part


def _replies_and_tallies(
    projection: Projection, parts: Iterator[Part], arrow: bool
) -> Iterator[Response | Tally]:
    for part in parts:
        yield part.tally
        yield from _replies(projection, {"loans": part.loans, "curves": part.curves}, arrow)


def _last_replies(projection: Projection, arrow: bool) -> list[Response]:
    return [*_replies(projection, _totals(projection), arrow), _summary(projection)]


def _replies(
    projection: Projection, tables: dict[str, pa.Table], arrow: bool
) -> Iterator[Response]:
    for field, table in tables.items():
        for _, encoded in () if table is None else codec.encode_parts(table, arrow=arrow):
            reply = Response(model=projection.plan.predictor.model.version)
            getattr(reply, field).CopyFrom(encoded)
            yield reply


def _whole_reply(projection: Projection, parts: list[Part], arrow: bool) -> Response:
    tables = {"loans": pa.concat_tables(part.loans for part in parts), **_totals(projection)}
    if projection.plan.request.curves:
        tables["curves"] = pa.concat_tables(part.curves for part in parts)
    reply = _summary(projection)
    for field, table in tables.items():
        getattr(reply, field).CopyFrom(codec.encode(table, arrow=arrow))
    return reply


def _totals(projection: Projection) -> dict[str, pa.Table]:
    tables = {"portfolio": projection.portfolio.table(), "totals": projection.totals.table()}
    return tables | ({"segments": projection.segments.table()} if projection.segments else {})


def _summary(projection: Projection) -> Response:
    exposure_model = projection.plan.exposure_model
    return Response(
        model=projection.plan.predictor.model.version,
        exposure_model=exposure_model.model.version if exposure_model else None,
        sources={name: source.describe() for name, source in projection.sources.items()},
        failed_loans=projection.failed_loans,
        warnings=projection.warnings,
    )
