"""The client, and the way to a server that runs elsewhere."""

from __future__ import annotations

from collections.abc import Callable
from typing import Self

from obligor.calls.adjusting import Adjusting
from obligor.calls.calibrating import Calibrating
from obligor.calls.developing import Developing
from obligor.calls.fitting import Fitting
from obligor.calls.projecting import Projecting
from obligor.calls.registry import RegistryCalls
from obligor.calls.scoring import Scoring
from obligor.calls.validating import Validating
from obligor.connection import Connection, File, Token, open_channel

DEFAULT_TIMEOUT = 3_600.0


class Client(
    Fitting, Scoring, Projecting, Calibrating, Validating, Developing, Adjusting, RegistryCalls
):
    """Every call of the service. Get one from `obligor.connect` or `obligor.local`.

    It may be shared between threads. Use it in a `with` block, or call `close`.
    """

    def __init__(
        self, connection: Connection, on_close: Callable[[], object] | None = None
    ) -> None:
        self.address = connection.address
        self._connection = connection
        self._on_close = on_close

    def close(self) -> None:
        self._connection.channel.close()
        if self._on_close:
            self._on_close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def connect(
    address: str = "127.0.0.1:50051",
    *,
    token: Token | None = None,
    tls: bool = False,
    tls_ca: File | None = None,
    tls_cert: File | None = None,
    tls_key: File | None = None,
    timeout: float | None = DEFAULT_TIMEOUT,
    retries: int = 4,
) -> Client:
    """A client of the server at "host:port". `timeout` is each call's deadline, in seconds.

    `token` is a bearer token, or a function that gives a current one for each call. `tls` trusts
    the public authorities, and `tls_ca` those in a PEM file instead. `tls_cert` and `tls_key`
    are the client's own, for mutual TLS. Any of the three files turns TLS on.
    """
    channel = open_channel(address, tls=tls, ca=tls_ca, cert=tls_cert, key=tls_key)
    return Client(Connection(address, channel, token=token, timeout=timeout, retries=retries))
