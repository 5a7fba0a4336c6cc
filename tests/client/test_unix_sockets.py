import contextlib
import os
import socket
import stat

import numpy as np
import pytest

import obligor
from obligor import unix_sockets


def send_buffer(end):
    return end.getsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF)


def usual_buffer():
    with socket.socket(socket.AF_UNIX) as fresh:
        return send_buffer(fresh)


@contextlib.contextmanager
def both_ends(path):
    with socket.socket(socket.AF_UNIX) as listener, socket.socket(socket.AF_UNIX) as near:
        listener.bind(path)
        listener.listen()
        near.connect(path)
        with listener.accept()[0] as far:
            yield near, far


@pytest.mark.parametrize("scheme", ["unix:", "unix://"])
def test_both_ends_are_widened_and_no_other_socket(tmp_path_factory, scheme):
    path = f"{tmp_path_factory.mktemp('s')}/é"
    with both_ends(path) as ours, both_ends(path + "2") as others:
        unix_sockets.widen(path)
        assert {send_buffer(end) for end in ours} == {usual_buffer()}
        unix_sockets.widen(scheme + path)
        assert min(map(send_buffer, ours)) > usual_buffer()
        assert {send_buffer(end) for end in others} == {usual_buffer()}


def test_an_upload_widens_the_connection_that_grpc_made():
    with obligor.local() as client:
        client.upload({"x": np.arange(500_000.0)})
        buffers = []
        for descriptor in map(int, os.listdir("/dev/fd")):
            with contextlib.suppress(OSError):
                if stat.S_ISSOCK(os.fstat(descriptor).st_mode):
                    with socket.socket(fileno=os.dup(descriptor)) as end:
                        if f"unix:{end.getpeername()}" == client.address:
                            buffers.append(send_buffer(end))
        assert len(buffers) == 1
        assert buffers[0] > usual_buffer()
