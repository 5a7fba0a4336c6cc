"""Binds a servicer's methods to gRPC, and wraps every call in the same checks.

A servicer method is `async def Name(self, request, call)`, or an async generator if it streams.
"""

from __future__ import annotations

import asyncio
import contextlib
import itertools
import re
import secrets
import time
from collections.abc import AsyncIterator, Callable
from typing import Any

import grpc
from google.protobuf.descriptor import MethodDescriptor, ServiceDescriptor
from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass

from obligor import unix_sockets
from obligor.errors import InvalidInput
from obligor_service import limits
from obligor_service.rpc import logs
from obligor_service.rpc.access import Access
from obligor_service.rpc.call import Call
from obligor_service.rpc.metrics import Metrics
from obligor_service.rpc.roles import Caller, roles_for
from obligor_service.rpc.statuses import abort, as_api_error

_USABLE_ID = re.compile(r"[A-Za-z0-9_.:/+=-]{1,128}")
_NOBODY = Caller("", frozenset())
_THIS_PROCESS = secrets.token_hex(6)
_numbers = itertools.count(1)


class _CallerGone(Exception):
    """A write failed, because the call has ended at the other side."""


def bind(
    server: grpc.aio.Server,
    address: str,
    service: ServiceDescriptor,
    servicers: list[object],
    access: Access,
    metrics: Metrics,
) -> None:
    """Each method of the service is served by the servicer that has one of that name.

    gRPC is told that all requests stream, which is the same on the wire. It then leaves the
    reading to us, so a caller is turned away before its message is taken in.
    """
    handlers: dict[str, Any] = {}
    for method, servicer in itertools.product(service.methods, servicers):
        if serve := getattr(servicer, method.name, None):
            kind: Any = grpc.stream_unary_rpc_method_handler
            if method.server_streaming:
                kind = grpc.stream_stream_rpc_method_handler
            handlers[method.name] = kind(
                _Guarded(method, serve, address, access, metrics).handle,
                response_serializer=GetMessageClass(method.output_type).SerializeToString,
            )
    server.add_generic_rpc_handlers(
        [grpc.method_handlers_generic_handler(service.full_name, handlers)]
    )


class _Guarded:
    def __init__(
        self,
        method: MethodDescriptor,
        serve: Callable[..., Any],
        address: str,
        access: Access,
        metrics: Metrics,
    ) -> None:
        self._name = method.name
        self._many_requests = method.client_streaming
        self._many_replies = method.server_streaming
        self._request_class = GetMessageClass(method.input_type)
        self._serve = serve
        self._address = address
        self._roles = roles_for(serve)
        self._access = access
        self._metrics = metrics
        metrics.expect(method.name)

    async def handle(self, _: object, context: Any) -> Any:
        started, metrics = time.perf_counter(), self._metrics
        headers = dict(context.invocation_metadata())
        request_id = headers.get("x-request-id")
        if not (request_id and _USABLE_ID.fullmatch(request_id)):
            request_id = f"{_THIS_PROCESS}-{next(_numbers)}"
        logs.request_id.set(request_id)
        call, code, reason = Call(self._name, _NOBODY, metrics), "OK", ""
        metrics.calls_in_progress += 1
        try:
            call.caller = self._access.identify(headers.get("authorization", ""), context)
            call.caller.require(self._roles, self._name)
            limits.require("concurrent_calls", metrics.calls_in_progress, "Calls in progress")
            if self._many_requests:
                request: Any = self._requests(context)
            else:
                request = self._parse(await self._read(context))
            if not self._many_replies:
                return await self._serve(request, call)
            await self._write_all(self._serve(request, call), context)
        except (asyncio.CancelledError, _CallerGone):
            left = context.time_remaining()
            # The caller's own clock may end the call a moment before ours.
            code = "DEADLINE_EXCEEDED" if left is not None and left < 0.05 else "CANCELLED"
            raise asyncio.CancelledError from None
        except Exception as problem:
            error = as_api_error(problem)
            code, reason = error.status, error.reason
            await abort(context, error, request_id)
        finally:
            seconds = time.perf_counter() - started
            metrics.calls_in_progress -= 1
            metrics.count_call(self._name, code, seconds)
            logs.log_call(request_id, self._name, call.actor, code, reason, seconds, call.rows)

    async def _requests(self, context: Any) -> AsyncIterator[Any]:
        while (data := await self._read(context)) is not None:
            yield self._parse(data)

    async def _read(self, context: Any) -> bytes | None:
        """None once the caller has sent everything.

        A cancelled stream reads as one that ended, which would store half an upload. Only a
        write tells them apart, so where no reply is streamed the headers are sent for that.
        """
        if isinstance(data := await context.read(), bytes):
            return data
        if not self._many_replies:
            try:
                await context.send_initial_metadata(())
            except grpc.aio.BaseError:
                raise _CallerGone from None
        return None

    def _parse(self, data: bytes | None) -> Any:
        try:
            if data is not None:
                return self._request_class.FromString(data)
        except DecodeError:
            pass
        expected = self._request_class.DESCRIPTOR.full_name
        raise InvalidInput("BAD_MESSAGE", f"The request is not an {expected} message.")

    async def _write_all(self, replies: Any, context: Any) -> None:
        """A write waits until the caller has room for it, and that holds the work back too."""
        unix_sockets.widen(self._address)
        async with contextlib.aclosing(replies):
            async for reply in replies:
                try:
                    await context.write(reply)
                except grpc.aio.BaseError:
                    raise _CallerGone from None
