"""A stream's work, moved off the event loop and run a bounded way ahead of its reader."""

from __future__ import annotations

import asyncio
import itertools
from collections.abc import AsyncGenerator, AsyncIterator, Iterator
from typing import Generic, TypeVar

from obligor_service.numerics import threads

Item = TypeVar("Item")

# These bound a stream's memory: a batch under way holds its arrays, and an item is a message.
_MOST_BATCHES_AT_ONCE = 2
_ITEMS_AT_A_TIME = 6


async def in_thread(items: Iterator[Item]) -> AsyncIterator[Item]:
    """Computes each item off the event loop, and only once the one before has been taken."""
    while (item := await asyncio.to_thread(next, items, None)) is not None:
        yield item


async def side_by_side(batches: AsyncIterator[Iterator[Item]]) -> AsyncGenerator[Item, None]:
    """Every batch's items and errors in order, although neighbouring batches compute at once.

    No item waits for a later batch, so a caller may send one only once the last is answered.
    """
    turns = asyncio.Semaphore(min(threads.count(), _MOST_BATCHES_AT_ONCE))
    tasks: set[asyncio.Task[None]] = set()

    async def begin() -> AsyncIterator[_Ahead[list[Item]]]:
        async for items in batches:
            await turns.acquire()
            batch = _Ahead(_in_handfuls(items), tasks)
            batch.task.add_done_callback(lambda _: turns.release())
            yield batch

    try:
        async for batch in _Ahead(begin(), tasks):
            async for handful in batch:
                for item in handful:
                    yield item
    finally:
        for task in tasks:
            task.cancel()


async def _in_handfuls(items: Iterator[Item]) -> AsyncIterator[list[Item]]:
    """With every core busy, each trip to a thread and back can wait for milliseconds."""
    more = True
    while more:
        handful: list[Item] = await asyncio.to_thread(
            list, itertools.islice(items, _ITEMS_AT_A_TIME)
        )
        more = len(handful) == _ITEMS_AT_A_TIME
        yield handful


class _Ahead(Generic[Item]):
    """Draws items before they are asked for. Its task is in `tasks` while it runs."""

    def __init__(self, items: AsyncIterator[Item], tasks: set[asyncio.Task[None]]) -> None:
        self._ready: asyncio.Queue[Item | Exception | None] = asyncio.Queue(2)
        self.task = asyncio.create_task(self._draw(items))
        tasks.add(self.task)
        self.task.add_done_callback(tasks.discard)

    def __aiter__(self) -> _Ahead[Item]:
        return self

    async def __anext__(self) -> Item:
        if (item := await self._ready.get()) is None:
            raise StopAsyncIteration
        if isinstance(item, Exception):
            raise item
        return item

    async def _draw(self, items: AsyncIterator[Item]) -> None:
        try:
            async for item in items:
                await self._ready.put(item)
        except Exception as problem:
            await self._ready.put(problem)
        await self._ready.put(None)
