"""Starts the server, and stops it in good order."""

from __future__ import annotations

import asyncio
import contextlib
import gc
import logging
import shutil
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from obligor.v1 import credit_risk_service_pb2, development_service_pb2, registry_service_pb2
from obligor.version import __version__
from obligor_service.rpc.access import Access
from obligor_service.rpc.adjusting import AdjustmentServicer
from obligor_service.rpc.backend import Backend
from obligor_service.rpc.calibrating import CalibrationServicer
from obligor_service.rpc.developing import DevelopmentServicer
from obligor_service.rpc.fitting import FittingServicer
from obligor_service.rpc.guard import bind
from obligor_service.rpc.jobs import JobPool
from obligor_service.rpc.metrics import Metrics
from obligor_service.rpc.projecting import ProjectionServicer
from obligor_service.rpc.registry import RegistryServicer
from obligor_service.rpc.scoring import ScoringServicer
from obligor_service.rpc.settings import BadSettings, Settings, is_loopback, is_socket
from obligor_service.rpc.shelf import Shelf
from obligor_service.rpc.tls import server_credentials
from obligor_service.rpc.validating import ValidationServicer
from obligor_service.rpc.worker import configure_process
from obligor_store import Registry

_log = logging.getLogger(__name__)

# With no time at all gRPC breaks connections off, which their clients log as an error.
_PRIVATE_DRAIN = 0.5

_SERVICES = [
    service
    for module in (credit_risk_service_pb2, registry_service_pb2, development_service_pb2)
    for service in module.DESCRIPTOR.services_by_name.values()
]
_SERVICERS = (
    FittingServicer,
    ScoringServicer,
    ProjectionServicer,
    CalibrationServicer,
    ValidationServicer,
    DevelopmentServicer,
    AdjustmentServicer,
    RegistryServicer,
)


async def run(settings: Settings) -> None:
    configure_process(settings)
    stop = _stop_signal(settings)
    asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(settings.threads + 4))
    access, registry = Access(settings), _open_store(settings)
    async with contextlib.AsyncExitStack() as closing:
        if settings.private_folder:
            closing.callback(shutil.rmtree, settings.private_folder, ignore_errors=True)
        jobs = JobPool(settings)
        closing.callback(jobs.close)
        metrics, status = Metrics(settings, jobs), await _health()
        server = _assemble(settings, Backend(Shelf(registry), jobs), access, metrics)
        health_pb2_grpc.add_HealthServicer_to_server(status, server)
        credentials = server_credentials(settings) if settings.tls_cert else None
        addresses = {"listen": _listen(server, settings.listen, credentials)}
        addresses |= await _serve_probes(settings, status, metrics, closing)
        await server.start()
        closing.push_async_callback(
            server.stop, _PRIVATE_DRAIN if settings.private_folder else settings.drain_time
        )
        closing.callback(asyncio.create_task(access.follow_files()).cancel)
        threading.Thread(target=registry.sweep, name="sweep", daemon=True).start()
        # What is loaded by now stays for good, and scanning it would pause calls for 0.1 s.
        gc.freeze()
        sys.setswitchinterval(0.001)  # How long the event loop may wait behind a busy thread.
        _announce(settings, addresses)

        await stop.wait()
        _log.info("Draining")
        await status.enter_graceful_shutdown()
        await asyncio.sleep(settings.shutdown_delay)
    _log.info("Stopped")


def _stop_signal(settings: Settings) -> asyncio.Event:
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, stop.set)

    def parent_gone() -> None:
        loop.remove_reader(sys.stdin)
        stop.set()

    if settings.private_folder:  # The parent never writes, so input is ready only once it closes.
        loop.add_reader(sys.stdin, parent_gone)
    return stop


def _open_store(settings: Settings) -> Registry:
    try:
        return Registry(settings.store.resolve())
    except OSError as problem:
        raise BadSettings(
            f"The store {settings.store} cannot be used: {problem.strerror}."
        ) from None


async def _health() -> Any:
    status = health.aio.HealthServicer()
    for service in _SERVICES:
        await status.set(service.full_name, health_pb2.HealthCheckResponse.SERVING)
    return status


def _assemble(
    settings: Settings, backend: Backend, access: Access, metrics: Metrics
) -> grpc.aio.Server:
    options = {
        "grpc.max_receive_message_length": min(settings.limits.message_bytes, 2**31 - 1),
        "grpc.so_reuseport": 0,
    }
    if not settings.private_folder:
        # Pings find a caller that has vanished, so that its work stops. Callers may ping too.
        options["grpc.keepalive_time_ms"] = 120_000
        options["grpc.keepalive_permit_without_calls"] = 1
        options["grpc.http2.min_ping_interval_without_data_ms"] = 5_000
        if settings.connection_age:  # Calls that are under way finish on the old connection.
            options["grpc.max_connection_age_ms"] = max(1, round(1_000 * settings.connection_age))
    server = grpc.aio.server(options=list(options.items()))
    servicers: list[object] = [kind(backend) for kind in _SERVICERS]
    for service in _SERVICES:
        bind(server, settings.listen, service, servicers, access, metrics)
    names = [service.full_name for service in _SERVICES]
    reflection.enable_server_reflection(
        [*names, health.SERVICE_NAME, reflection.SERVICE_NAME], server
    )
    return server


async def _serve_probes(
    settings: Settings, status: Any, metrics: Metrics, closing: contextlib.AsyncExitStack
) -> dict[str, str]:
    """Health and metrics on ports of their own, which stay open while calls drain."""
    addresses = {}
    if settings.health_listen:
        options = [("grpc.so_reuseport", 0), ("grpc.max_receive_message_length", 1_024)]
        probes = grpc.aio.server(options=options)
        health_pb2_grpc.add_HealthServicer_to_server(status, probes)
        addresses["health_listen"] = _listen(probes, settings.health_listen, None)
        await probes.start()
        closing.push_async_callback(probes.stop, 0)
    if settings.metrics_listen:
        try:
            addresses["metrics_listen"] = _with_port(settings.metrics_listen, metrics.serve())
        except OSError:
            raise _cannot_listen(settings.metrics_listen) from None
    return addresses


def _listen(server: grpc.aio.Server, address: str, tls: grpc.ServerCredentials | None) -> str:
    try:
        port = server.add_secure_port(address, tls) if tls else server.add_insecure_port(address)
    except RuntimeError:
        raise _cannot_listen(address) from None
    return _with_port(address, port)


def _with_port(address: str, port: int) -> str:
    return address if is_socket(address) else f"{address.rpartition(':')[0]}:{port}"


def _cannot_listen(address: str) -> BadSettings:
    return BadSettings(f"The server cannot listen on {address}. Is the address in use?")


def _announce(settings: Settings, addresses: dict[str, str]) -> None:
    facts = {"version": __version__, "threads": settings.threads, "workers": settings.workers}
    _log.info("Started", extra={"fields": addresses | facts})
    if not is_loopback(settings.listen) and not settings.authenticates:
        _log.warning("Anyone who can reach this server has every role")
    elif not is_loopback(settings.listen) and not settings.tls_cert:
        _log.warning("Without TLS, tokens and loans cross the network in the clear")
    print(f"Listening on {addresses['listen']}", flush=True)
