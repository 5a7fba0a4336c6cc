"""Stretches of a numeric Arrow column as NumPy arrays, without Arrow's cost for each slice."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from obligor_service.numerics.arrays import Floats, Integers

# Shorter chunks are cheaper to join than to work on one by one.
_SHORTEST_SPAN = 4_096


class NumericChunks:
    """Chunks without nulls are viewed where they lie, so a mapped file stays out of memory."""

    def __init__(self, column: pa.ChunkedArray) -> None:
        chunks = column.chunks
        self._starts = [0, *itertools.accumulate(map(len, chunks))]
        viewable = pa.types.is_floating(column.type) or pa.types.is_integer(column.type)
        self._chunks = [
            chunk.to_numpy() if viewable and not chunk.null_count else chunk for chunk in chunks
        ]

    def spans(self, most: int) -> Iterator[slice]:
        """All the rows, in stretches of at most `most` that seldom cross from chunk to chunk."""
        start = 0
        for end in self._starts[1:]:
            if end - start >= _SHORTEST_SPAN or end == self._starts[-1]:
                yield from (slice(at, min(at + most, end)) for at in range(start, end, most))
                start = end

    def gather(self, rows: range | Integers) -> Floats:
        """Float64, with NaN for null."""
        if not len(rows):
            return np.empty(0)
        if not isinstance(rows, range):
            first = int(rows.min())
            return self.gather(range(first, int(rows.max()) + 1)).take(rows - first)
        parts, row = [], rows.start
        while row < rows.stop and row < self._starts[-1]:
            at = bisect.bisect_right(self._starts, row) - 1
            start, chunk = self._starts[at], self._chunks[at]
            part = chunk[row - start : rows.stop - start]
            if not isinstance(part, np.ndarray):
                part = part.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
            parts.append(part[:: rows.step])
            row += len(parts[-1]) * rows.step
        return np.asarray(parts[0] if len(parts) == 1 else np.concatenate(parts), float)
