"""A stream's work, moved off the event loop and run a bounded way ahead of its reader."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import AsyncGenerator, AsyncIterator, Iterator
from typing import TypeVar

from obligor_service.numerics import threads

Item = TypeVar("Item")

_REPLIES_AHEAD = 4
# Each batch under way holds its working arrays, so this bounds a stream's memory.
_MOST_BATCHES_AT_ONCE = 2


async def in_thread(items: Iterator[Item]) -> AsyncIterator[Item]:
    """Computes each item off the event loop, and only once the one before has been taken."""
    while (item := await asyncio.to_thread(next, items, None)) is not None:
        yield item


async def ahead(items: AsyncGenerator[Item, None]) -> AsyncGenerator[Item, None]:
    """Keeps computing while replies are sent, but never more than a few beyond the reader."""
    ready: asyncio.Queue[Item | Exception | None] = asyncio.Queue(_REPLIES_AHEAD)

    async def fill() -> None:
        try:
            async with contextlib.aclosing(items):
                async for item in items:
                    await ready.put(item)
        except Exception as problem:
            await ready.put(problem)
        await ready.put(None)

    filling = asyncio.create_task(fill())
    try:
        while (item := await ready.get()) is not None:
            if isinstance(item, Exception):
                raise item
            yield item
    finally:
        filling.cancel()


async def side_by_side(batches: AsyncIterator[Iterator[Item]]) -> AsyncGenerator[Item, None]:
    """Every batch's items in order, while the next batch already computes its first one.

    No item waits for a later batch, so a caller may send one only once the last is answered.
    """
    turns = asyncio.Semaphore(min(threads.count(), _MOST_BATCHES_AT_ONCE))
    under_way: set[asyncio.Future[Item | None]] = set()

    async def start() -> AsyncGenerator[tuple[asyncio.Future[Item | None], Iterator[Item]], None]:
        async for items in batches:
            await turns.acquire()
            under_way.add(first := asyncio.create_task(asyncio.to_thread(next, items, None)))
            yield first, items

    try:
        async with contextlib.aclosing(ahead(start())) as started:
            async for first, rest in started:
                if (item := await first) is not None:
                    yield item
                    async for item in in_thread(rest):
                        yield item
                under_way.remove(first)
                turns.release()
    finally:
        for unread in under_way:
            if not unread.cancel() and not unread.cancelled():
                unread.exception()  # Or asyncio logs it as never retrieved.
