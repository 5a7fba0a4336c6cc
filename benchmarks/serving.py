"""ScorePanel over loopback TCP, beside MLServer and an RPC that does nothing."""

from __future__ import annotations

import contextlib
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import grpc
import numpy as np
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

import obligor
from benchmarks import data, servers
from benchmarks.timing import compare, report
from obligor.v1.credit_risk_service_pb2_grpc import CreditRiskServiceStub
from obligor.v1.score_pb2 import ScorePanelRequest
from obligor.v1.table_pb2 import Column, Table
from obligor_service.numerics.arrays import Floats

COEFFICIENTS = {"Intercept": -4.0, "x0": 0.7, "x1": -0.5, "x2": 0.3, "x3": 0.7}
_IN_FLIGHT = 16
_PRINT_SCHEMA = (
    "import sys; from mlserver.grpc import dataplane_pb2 as api; "
    "sys.stdout.buffer.write(api.DESCRIPTOR.serialized_pb)"
)


class MLServerClient:
    """Built from MLServer's own schema, since its package cannot share our environment."""

    def __init__(self, channel: grpc.Channel) -> None:
        schema = subprocess.check_output([servers.MLSERVER_BIN / "python", "-c", _PRINT_SCHEMA])
        pool = descriptor_pool.DescriptorPool()
        pool.Add(descriptor_pb2.FileDescriptorProto.FromString(schema))
        self._request, reply = (
            message_factory.GetMessageClass(
                pool.FindMessageTypeByName(f"inference.ModelInfer{kind}")
            )
            for kind in ("Request", "Response")
        )
        method = "/inference.GRPCInferenceService/ModelInfer"
        self.infer = channel.unary_unary(method, self._request.SerializeToString, reply.FromString)

    def request(self, x: Floats) -> Any:
        return self._request(
            model_name="m",
            inputs=[{"name": "x", "datatype": "FP64", "shape": x.shape}],
            outputs=[{"name": "predict_proba"}],
            raw_input_contents=[x.tobytes()],
        )

    def score(self, x: Floats) -> Floats:
        return np.frombuffer(self.infer(self.request(x)).raw_output_contents[0])[1::2]


def latencies(call: Callable[[], object], count: int) -> list[float]:
    spent = []
    for _ in range(count):
        start = time.perf_counter()
        call()
        spent.append(time.perf_counter() - start)
    return spent


def calls_a_second(method: Any, request: Any, count: int = 2_000) -> float:
    start = time.perf_counter()
    pending = [method.future(request) for _ in range(_IN_FLIGHT)]
    for sent in range(count):
        pending[sent % _IN_FLIGHT].result()
        pending[sent % _IN_FLIGHT] = method.future(request)
    for future in pending:
        future.result()
    return (count + _IN_FLIGHT) / (time.perf_counter() - start)


def one_row(ours: Any, request: Any, empty: Any, peer: MLServerClient, row: Floats) -> None:
    np.testing.assert_allclose(ours(request).rows.columns[0].numbers, peer.score(row), 1e-12)
    scoring, nothing = [], []
    for _ in range(20):
        scoring += latencies(partial(ours, request), 250)
        nothing += latencies(partial(empty, b""), 250)
    medians = statistics.median(scoring), statistics.median(nothing)
    details = f"Obligor {medians[0] * 1e3:.3g} ms, empty RPC {medians[1] * 1e3:.3g} ms"
    report(
        "One row, median over an empty RPC's",
        medians[0] / medians[1],
        "×",
        at_most=1.5,
        details=details,
    )
    runs = [
        (calls_a_second(ours, request), calls_a_second(peer.infer, peer.request(row)))
        for _ in range(11)
    ]
    rates = np.median(runs, axis=0)
    details = f"Obligor {rates[0]:,.0f}, MLServer {rates[1]:,.0f}"
    report("One row, calls a second", rates[0] / rates[1], "×", at_least=2, details=details)


def during_a_fit(client: obligor.Client, score: Callable[[], object]) -> None:
    x, y = data.defaults(2_000_000, 20)
    stored = client.upload(data.frame(x, y=y))
    fit = partial(client.fit, "large", stored, obligor.Hazard(data.formula(20), link="probit"))
    idle, busy = [], []
    for _ in range(3):
        idle += latencies(score, 2_000)
        fitting = threading.Thread(target=fit)
        fitting.start()
        while fitting.is_alive():
            busy += latencies(score, 20)
    tails = np.quantile(busy, 0.99), np.quantile(idle, 0.99)
    details = f"{tails[0] * 1e3:.3g} ms during the fit, {tails[1] * 1e3:.3g} ms idle"
    report(
        "One row in a large fit, 99th percentile",
        tails[0] / tails[1],
        "×",
        at_most=5,
        details=details,
    )


def light_imports() -> None:
    heavy = "scipy", "statsmodels", "matplotlib"
    loaded = set()
    for code in "import obligor", "from obligor.cli import main; main(['--help'])":
        ran = subprocess.run(
            [sys.executable, "-X", "importtime", "-c", code], capture_output=True, check=True
        )
        loaded |= {name for name in heavy if f" {name}\n".encode() in ran.stderr}
    report("SciPy, statsmodels or matplotlib loaded by the SDK", len(loaded), "", at_most=0)


def run() -> None:
    x, _ = data.predictors(1_000_000, 4)
    table = data.frame(x)
    with contextlib.ExitStack() as stack:

        def channel_to(server: contextlib.AbstractContextManager[str]) -> tuple[str, grpc.Channel]:
            address, unlimited = (
                stack.enter_context(server),
                [("grpc.max_receive_message_length", -1)],
            )
            return address, stack.enter_context(grpc.insecure_channel(address, unlimited))

        address, channel = channel_to(servers.obligor_server())
        peer = MLServerClient(channel_to(servers.mlserver(list(COEFFICIENTS.values())))[1])
        empty = channel_to(servers.empty_server())[1].unary_unary("/Empty/Call")
        client = stack.enter_context(obligor.connect(address))
        model = client.import_model("m", obligor.Hazard(data.formula(4)), COEFFICIENTS)
        contenders = {
            "Obligor": lambda: client.score(model, table).pd.to_numpy(),
            "MLServer": partial(peer.score, x),
        }
        compare("ScorePanel, 1,000,000 rows", 5, contenders, 1e-12)
        columns = [Column(name=name, numbers=[table[name][0]]) for name in table]
        request = ScorePanelRequest(model=model.ref, rows=Table(columns=columns))
        ours = CreditRiskServiceStub(channel).ScorePanel
        one_row(ours, request, empty, peer, x[:1])
        during_a_fit(client, partial(ours, request))
    light_imports()
