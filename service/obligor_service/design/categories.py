"""Categories as integer codes, and the one spelling by which levels are matched."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor_service.numerics.arrays import Integers

# Leading zeros mark a code, not a number: "007" and "7" are different levels.
_NUMBER = re.compile(r"[+-]?(0|[1-9][0-9]{0,30})(\.[0-9]{0,30})?")


@dataclass(frozen=True)
class Categories:
    """`labels[codes[i]]` is row i's level; code -1 is missing. A label may go unused."""

    codes: Integers
    labels: tuple[str, ...]

    def positions_in(self, levels: Sequence[str]) -> Integers:
        """Each row's place among `levels`, or -1 where it is missing or not among them."""
        build = _positions if len(self.labels) <= 2_000 else _positions.__wrapped__
        return build(self.labels, tuple(levels)).take(self.codes)

    def present(self) -> list[str]:
        """The labels in use, sorted."""
        used = np.zeros(len(self.labels) + 1, bool)
        used[self.codes] = True
        return sort_levels(self.labels[code] for code in np.flatnonzero(used[:-1]))

    def to_arrow(self) -> pa.DictionaryArray:
        width = np.int8 if len(self.labels) < 128 else np.int32
        missing = self.codes < 0
        if missing.all():  # As in a column of errors. Arrow is slow to read a mask.
            indices = pa.nulls(len(missing), pa.from_numpy_dtype(width))
        else:
            indices = pa.array(self.codes.astype(width), mask=missing if missing.any() else None)
        return pa.DictionaryArray.from_arrays(
            indices, pa.array(self.labels, pa.string()), safe=False
        )


def level_name(value: object) -> str:
    """1, 1.0 and "1" all give "1". Missing values give ""."""
    if value is None or value != value:
        return ""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, float | np.floating):
        text = np.format_float_positional(value + 0.0, trim="-")
    else:
        text = format(value, "f") if isinstance(value, Decimal) else str(value).strip()
    if _NUMBER.fullmatch(text):
        text = (text.rstrip("0").rstrip(".") if "." in text else text).lstrip("+")
        return "0" if text == "-0" else text
    return text.lower() if text in ("True", "TRUE", "False", "FALSE") else text


def sort_levels(levels: Iterable[str]) -> list[str]:
    """Numbers by value, then text by code point."""
    return sorted(
        levels, key=lambda name: (0, float(name), name) if is_number(name) else (1, 0, name)
    )


def is_number(level: str) -> bool:
    return _NUMBER.fullmatch(level) is not None


def categorise(column: pa.ChunkedArray) -> Categories:
    if not len(column) or column.null_count == len(column):
        return Categories(np.full(len(column), -1, np.int32), ())
    if not pa.types.is_dictionary(column.type):
        column = column.dictionary_encode()
    elif column.num_chunks > 1:
        column = column.cast(pa.dictionary(pa.int32(), column.type.value_type))
    encoded = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    values = encoded.dictionary
    if pa.types.is_integer(values.type):
        names = pc.fill_null(values.cast(pa.string()), "").to_pylist()
    elif pa.types.is_floating(values.type):  # NumPy spells a float32 0.1 as "0.1".
        names = [level_name(value) for value in values.to_numpy(zero_copy_only=False)]
    else:
        names = [level_name(value) for value in values.to_pylist()]
    labels = dict.fromkeys(filter(None, names))
    codes = pc.fill_null(encoded.indices.cast(pa.int32()), -1).to_numpy()
    return Categories(Categories(codes, tuple(names)).positions_in(tuple(labels)), tuple(labels))


@functools.lru_cache(maxsize=256)
def _positions(labels: tuple[str, ...], levels: tuple[str, ...]) -> Integers:
    place = {level: position for position, level in enumerate(levels)}
    return np.array([*(place.get(label, -1) for label in labels), -1], np.int32)
