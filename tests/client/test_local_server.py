import contextlib
import os
import subprocess
import sys
from pathlib import Path

import grpc
import pytest

import obligor
from checks import refused

PARENT = """
import os, signal, obligor
client = obligor.local()
client.fit("m", {"y": [0, 1, 0, 1], "x": [0, 0, 1, 1]}, obligor.Hazard("y ~ x"))
print(client.address, flush=True)
os.kill(os.getpid(), signal.SIGKILL)
"""


def test_a_local_server_is_quiet_and_ends_with_a_killed_parent():
    """The server and its worker share the parent's stderr, which closes once all have gone."""
    shared_server = {"OBLIGOR_TOKEN_FILE": "absent", "OBLIGOR_LOG_LEVEL": "info"}
    ran = subprocess.run(
        [sys.executable, "-c", PARENT],
        capture_output=True,
        text=True,
        timeout=120,
        env=os.environ | shared_server,
    )
    assert (ran.returncode, ran.stderr) == (-9, "")
    folder = Path(ran.stdout.strip().removeprefix("unix:")).parent
    assert folder.name.startswith("obligor-")
    assert not folder.exists()


def test_only_its_owner_can_reach_a_local_server(client):
    assert Path(client.address.removeprefix("unix:")).parent.stat().st_mode & 0o077 == 0


def test_a_server_that_cannot_start_says_why(tmp_path, capfd):
    (tmp_path / "file").touch()
    with refused("NOT_STARTED"):
        obligor.local(tmp_path / "file")
    assert "is a file" in capfd.readouterr().err


@pytest.mark.skipif(
    tuple(map(int, grpc.__version__.split(".")[:2])) < (1, 86),
    reason="An older gRPC does not read an idle connection, so it never answers the goodbye.",
)
def test_closing_says_goodbye_to_connections_that_are_still_open(capfd):
    """gRPC logs a connection that is broken off, though not every time."""
    with contextlib.ExitStack() as others:
        for _ in range(3):
            with obligor.local() as client:
                others.enter_context(obligor.connect(client.address)).list_models()
    assert capfd.readouterr().err == ""
