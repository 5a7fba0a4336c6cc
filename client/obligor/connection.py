"""One channel to a server: deadlines, retries, and errors turned back into exceptions."""

from __future__ import annotations

import itertools
import os
import random
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

import grpc
from google.rpc import error_details_pb2, status_pb2

from obligor import unix_sockets
from obligor.errors import DeadlineExceeded, Error, InvalidInput, NotFound, error_for_status, quoted
from obligor.v1.credit_risk_service_pb2_grpc import CreditRiskServiceStub
from obligor.v1.development_service_pb2_grpc import DevelopmentServiceStub
from obligor.v1.registry_service_pb2_grpc import RegistryServiceStub

File: TypeAlias = str | os.PathLike[str]
Token: TypeAlias = str | Callable[[], str]

CHANNEL_OPTIONS = (
    ("grpc.max_receive_message_length", -1),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1_000),
)

_PAST_DEADLINE = "The call ran past its deadline, and was stopped. Give it a longer timeout."
# Seconds by which a server's deadline can fall before ours, since gRPC rounds timeouts.
_SKEW = 0.01


def open_channel(
    address: str,
    *,
    tls: bool = False,
    ca: File | None = None,
    cert: File | None = None,
    key: File | None = None,
) -> grpc.Channel:
    if not (tls or ca or cert or key):
        return grpc.insecure_channel(address, CHANNEL_OPTIONS)
    if bool(cert) != bool(key):
        raise InvalidInput("BAD_OPTION", "'tls_cert' and 'tls_key' go together.", "tls_key")
    try:
        files = [Path(path).expanduser().read_bytes() if path else None for path in (ca, key, cert)]
    except OSError as problem:
        message = f"The file {quoted(problem.filename)} cannot be read: {problem.strerror}."
        raise NotFound("NO_SUCH_FILE", message) from None
    return grpc.secure_channel(address, grpc.ssl_channel_credentials(*files), CHANNEL_OPTIONS)


class Connection:
    """`timeout` is each call's deadline in seconds, retries included.

    Only UNAVAILABLE is retried. That is safe for writes too, since each carries a request id.
    """

    def __init__(
        self,
        address: str,
        channel: grpc.Channel,
        *,
        token: Token | None = None,
        timeout: float | None = None,
        retries: int = 0,
    ) -> None:
        self.address = address
        self.channel = channel
        self.credit_risk: Any = CreditRiskServiceStub(channel)  # type: ignore[no-untyped-call]
        self.registry: Any = RegistryServiceStub(channel)  # type: ignore[no-untyped-call]
        self.development: Any = DevelopmentServiceStub(channel)  # type: ignore[no-untyped-call]
        self._token = token
        self._timeout = timeout
        self._retries = retries

    def call(self, method: Any, request: Any, timeout: float | None = None) -> Any:
        """For a method with one reply. To stream requests, give a function that makes them."""
        (reply,) = self._attempts(method, request, timeout, lambda reply: iter([reply]))
        return reply

    def stream(self, method: Any, request: Any, timeout: float | None = None) -> Iterator[Any]:
        """For a method with many replies. Once one has come, a failure is no longer retried."""
        return self._attempts(method, request, timeout, _until_closed)

    def _metadata(self) -> tuple[tuple[str, str], ...]:
        if not self._token:
            return ()
        token = (self._token() if callable(self._token) else self._token).strip()
        if not (token.isascii() and token.isprintable()):  # gRPC's own error would quote it.
            raise InvalidInput("BAD_OPTION", "A token is one line of ASCII text.", "token")
        return (("authorization", f"Bearer {token}"),)

    def _in_bulk(self, requests: Callable[[], Iterator[Any]]) -> Iterator[Any]:
        for sent, request in enumerate(requests()):
            if sent == 1:  # By now there is a connection.
                unix_sockets.widen(self.address)
            yield request

    def _attempts(
        self, method: Any, request: Any, timeout: float | None, read: Callable[[Any], Iterator[Any]]
    ) -> Iterator[Any]:
        timeout = self._timeout if timeout is None else timeout
        deadline = None if timeout is None else time.monotonic() + timeout
        for attempt in itertools.count():
            sending = _Sending(self._in_bulk(request)) if callable(request) else None
            left = None if deadline is None else deadline - time.monotonic()
            answered = False
            try:
                for reply in read(
                    method(sending or request, timeout=left, metadata=self._metadata())
                ):
                    answered = True
                    yield reply
                return
            except grpc.RpcError as failure:
                if sending and sending.problem:
                    raise sending.problem from None
                error = _from_status(failure)
            # A server that ends the last call of an aged connection closes it in the same moment.
            if error.status == "UNAVAILABLE" and deadline and time.monotonic() > deadline - _SKEW:
                raise DeadlineExceeded("DEADLINE_EXCEEDED", _PAST_DEADLINE)
            pause = min(0.1 * 2**attempt, 2) * random.uniform(0.8, 1.2)
            late = deadline is not None and time.monotonic() + pause >= deadline
            if error.status != "UNAVAILABLE" or answered or late or attempt >= self._retries:
                raise error
            time.sleep(pause)


class _Sending:
    """Keeps what goes wrong in making requests, which gRPC would hide in its own thread."""

    def __init__(self, requests: Iterator[Any]) -> None:
        self.problem: Exception | None = None
        self._requests = requests

    def __iter__(self) -> _Sending:
        return self

    def __next__(self) -> Any:
        try:
            return next(self._requests)
        except StopIteration:
            raise
        except Exception as problem:
            self.problem = problem
            raise


def _until_closed(replies: Any) -> Iterator[Any]:
    try:
        yield from replies
    finally:
        replies.cancel()  # So that Ctrl-C, or leaving a loop early, stops the server's work.


def _from_status(failure: Any) -> Error:
    code, message = failure.code().name, failure.details() or ""
    reason, field, request = code, "", error_details_pb2.RequestInfo()
    for key, value in failure.trailing_metadata() or ():
        if key == "grpc-status-details-bin":
            for detail in status_pb2.Status.FromString(value).details:
                info, bad = error_details_pb2.ErrorInfo(), error_details_pb2.BadRequest()
                if detail.Unpack(info):
                    reason = info.reason
                elif detail.Unpack(bad) and bad.field_violations:
                    field = bad.field_violations[0].field
                else:
                    detail.Unpack(request)
    if code == "INTERNAL" and request.request_id:
        message += f" (Request id {request.request_id})"
    elif reason == "UNAVAILABLE":
        message = (
            "The server cannot be reached. Check its address, that it runs, and whether it "
            f"uses TLS. ({message})"
        )
    elif reason == "DEADLINE_EXCEEDED":
        message = _PAST_DEADLINE
    return error_for_status(code)(reason, message, field)
