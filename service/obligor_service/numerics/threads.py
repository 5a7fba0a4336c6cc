"""Work spread over threads, with results that do not depend on how many there are."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np

Item = TypeVar("Item")
Result = TypeVar("Result")

# NumPy copies broadcast operands whose rows are shorter than its buffer, at thrice the cost.
_BUFFER_VALUES = 512

_count = os.cpu_count() or 1
_pool: ThreadPoolExecutor | None = None
_inside = threading.local()


def configure(count: int) -> None:
    """Sets this process's thread count. BLAS should be held to one thread beside it."""
    global _count, _pool
    _count, _pool = count, None


def count() -> int:
    return _count


def ordered_map(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Like `map`, a few items ahead. A nested call runs on the thread that made it.

    Floating-point warnings are off in `work`: it must check its results.
    """
    global _pool

    def run(item: Item) -> Result:
        outer = getattr(_inside, "busy", False)
        _inside.busy = outer or spread
        try:
            with np.errstate(all="ignore"):  # It restores the buffer's size too.
                np.setbufsize(_BUFFER_VALUES)
                return work(item)
        finally:
            _inside.busy = outer

    queued = list(items)
    spread = _count > 1 and len(queued) > 1 and not getattr(_inside, "busy", False)
    if not spread:
        yield from map(run, queued)
        return
    pool = _pool = _pool or ThreadPoolExecutor(_count, "numerics")
    running: deque[Future[Result]] = deque()
    try:
        for item in queued:
            running.append(pool.submit(run, item))
            if len(running) > 2 * _count:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        for future in running:
            future.cancel()
