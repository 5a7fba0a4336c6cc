"""The real server as a child process, on a socket that only this user can reach."""

from __future__ import annotations

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
import weakref
from collections.abc import Sequence

import grpc

from obligor.client import DEFAULT_TIMEOUT, Client
from obligor.connection import Connection, open_channel
from obligor.errors import NotPossible, Unavailable

# A socket's path may have about 100 bytes.
_LONGEST_FOLDER = 70
# The other variables set up a shared server: its ports, certificates and tokens.
_INHERITED = ("OBLIGOR_MAX_", "OBLIGOR_THREADS", "OBLIGOR_WORKERS", "OBLIGOR_QUEUE")


def server_command() -> list[str]:
    if importlib.util.find_spec("obligor_service") is None:
        raise NotPossible(
            "NO_SERVICE",
            "Only the SDK is installed. Install the whole obligor package to run a server here, "
            "or connect to one that is running.",
        )
    # -P keeps the working folder, which may hold anything, off the import path.
    return [sys.executable, "-P", "-m", "obligor_service"]


def local(
    store: str | os.PathLike[str] | None = None,
    *,
    flags: Sequence[str] = (),
    timeout: float | None = DEFAULT_TIMEOUT,
) -> Client:
    """Starts a private server on the folder `store`, or on a temporary one.

    `flags` are those of `obligor serve`. The server exits when the client closes or this
    process ends.
    """
    command = server_command()
    short = len(tempfile.gettempdir()) < _LONGEST_FOLDER
    folder = tempfile.mkdtemp(prefix="obligor-", dir=None if short else "/tmp")
    address = f"unix:{folder}/socket"
    root = f"{folder}/store" if store is None else os.path.expanduser(store)
    command += [f"--store={root}", f"--listen={address}", f"--private-folder={folder}"]
    environment = {
        name: value
        for name, value in os.environ.items()
        if name.startswith(_INHERITED) or not name.startswith("OBLIGOR_")
    }
    process = subprocess.Popen(
        [*command, "--log-level=error", *flags],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=environment,
        start_new_session=True,
    )
    connection = Connection(address, open_channel(address), timeout=timeout)
    stop = weakref.finalize(connection, _stop, process, connection.channel, folder, os.getpid())
    assert process.stdout is not None
    if not process.stdout.readline():
        stop()
        raise Unavailable("NOT_STARTED", "The local server did not start; its reason is above.")
    return Client(connection, stop)


def _stop(process: subprocess.Popen[bytes], channel: grpc.Channel, folder: str, owner: int) -> None:
    if os.getpid() != owner:  # A fork of the owner is ending, and the owner still needs it.
        return
    channel.close()  # First, or gRPC reports the lost connection on standard error.
    process.terminate()
    try:
        process.communicate(timeout=10)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
    shutil.rmtree(folder, ignore_errors=True)
