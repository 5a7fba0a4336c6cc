"""Deadlines and retries, against a mock server that fails as it is told to."""

import contextlib
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

import obligor
from checks import refused
from obligor.connection import Connection
from obligor.v1 import registry_service_pb2 as api
from obligor.v1.fit_pb2 import StreamFitModelResponse
from servers import small_fit, typed_in

CODES = grpc.StatusCode


@contextlib.contextmanager
def scripted(*outcomes, first=None, **options):
    """A client, and what the server saw. Call n ends with outcome n, and later calls succeed."""
    seen, script, over = [], list(outcomes), threading.Event()

    def answer(requests, context):
        seen.append((list(requests), context.time_remaining(), dict(context.invocation_metadata())))
        outcome = script.pop(0) if script else None
        if outcome is None or first:
            yield first or b""
        if outcome == "hang":
            over.wait()
        elif outcome:
            context.abort(outcome, "as told")

    class Everything(grpc.GenericRpcHandler):
        def service(self, details):
            return grpc.stream_stream_rpc_method_handler(answer)

    server = grpc.server(ThreadPoolExecutor(2), [Everything()])
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    try:
        with obligor.connect(f"127.0.0.1:{port}", **options) as client:
            yield client, seen
    finally:
        over.set()
        server.stop(0)


def test_unavailable_is_retried_with_the_same_request_id_within_one_deadline():
    with scripted(CODES.UNAVAILABLE, CODES.UNAVAILABLE, timeout=8) as (client, seen):
        typed_in(client, "m")
    requests, left, _ = zip(*seen, strict=True)
    ids = [api.ImportModelRequest.FromString(one).request_id for (one,) in requests]
    assert ids[0] and ids == [ids[0]] * 3
    assert left[2] < left[0] - 0.1 < 8


def test_a_retried_upload_sends_every_part_again():
    with scripted(CODES.UNAVAILABLE) as (client, seen):
        client.upload({"x": [1, 2]})
    assert seen[0][0] == seen[1][0] != []


@pytest.mark.parametrize("code", [one for one in CODES if one not in (CODES.OK, CODES.UNAVAILABLE)])
def test_nothing_else_is_retried(code):
    with scripted(code) as (client, seen), refused(code.name):
        client.list_models()
    assert len(seen) == 1


def test_retries_end():
    with scripted(*[CODES.UNAVAILABLE] * 5, retries=1) as (client, seen), refused("UNAVAILABLE"):
        client.list_models()
    assert len(seen) == 2


def test_a_stream_that_has_answered_is_not_retried():
    progress = StreamFitModelResponse(progress={"stage": "fitting"}).SerializeToString()
    with scripted(CODES.UNAVAILABLE, first=progress) as (client, seen), refused("UNAVAILABLE"):
        small_fit(client, "m")
    assert len(seen) == 1


def test_a_calls_timeout_wins_over_the_clients():
    with scripted("hang") as (client, _), pytest.raises(obligor.DeadlineExceeded):
        client.list_models(timeout=0.1)


def test_a_token_function_is_asked_for_each_call():
    with scripted(token=iter(["one\n", "two", "se\ncret"]).__next__) as (client, seen):
        client.list_models(), client.list_models()
        with refused("BAD_OPTION", "one line"):
            client.list_models()
    assert [headers["authorization"] for *_, headers in seen] == ["Bearer one", "Bearer two"]


def test_tls_files_are_checked(tmp_path):
    with refused("NO_SUCH_FILE"):
        obligor.connect(f"unix:{tmp_path}/socket", tls_ca=tmp_path / "absent.pem")
    with refused("BAD_OPTION", "go together"):
        obligor.connect(f"unix:{tmp_path}/socket", tls_cert=__file__)


def test_a_connection_that_closes_at_the_deadline_is_a_missed_deadline(tmp_path):
    class Closed(grpc.RpcError):
        def code(self):
            return grpc.StatusCode.UNAVAILABLE

        def details(self):
            return "Socket closed"

        def trailing_metadata(self):
            return ()

    def method(request, timeout, metadata):
        time.sleep(timeout)
        raise Closed

    with grpc.insecure_channel(f"unix:{tmp_path}/unused") as channel, refused("DEADLINE_EXCEEDED"):
        Connection("", channel, retries=4).call(method, None, timeout=0.05)
