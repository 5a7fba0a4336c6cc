"""Room for whole messages in a Unix socket, which unlike TCP never grows its own buffer."""

from __future__ import annotations

import contextlib
import ctypes
import itertools
import os
import socket

_BUFFER_BYTES = 4 << 20
# A sockaddr_un has two bytes before its path, and is never longer than this.
_PATH_AT, _ADDRESS_BYTES = 2, 128


def widen(address: str) -> None:
    """Enlarges the send buffers of this process's connections over `address`, if it is a socket.

    Bulk then waits far less often for its reader, and can take half the time. The system may grant
    less. gRPC has no such option, so its connections are found by their path. That goes through
    libc, since Python's socket objects can change the other sockets that they wrap.
    """
    if not address.startswith("unix:"):
        return
    path = os.fsencode(address.removeprefix("unix:").removeprefix("//"))
    with contextlib.suppress(OSError):
        descriptors = map(int, os.listdir("/dev/fd"))
        libc, size = ctypes.PyDLL(None), ctypes.c_int(_BUFFER_BYTES)
        either_end = libc.getsockname, libc.getpeername
        for descriptor, read_address in itertools.product(descriptors, either_end):
            found, room = ctypes.create_string_buffer(_ADDRESS_BYTES), ctypes.c_uint(_ADDRESS_BYTES)
            read_address(descriptor, found, ctypes.byref(room))
            if found.raw[_PATH_AT:].startswith(path + b"\0"):
                option = socket.SOL_SOCKET, socket.SO_SNDBUF
                libc.setsockopt(descriptor, *option, ctypes.byref(size), ctypes.sizeof(size))
