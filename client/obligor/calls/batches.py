"""Loans in batches that fit a message, each with its own rows of the side tables."""

from __future__ import annotations

import contextlib
import difflib
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from google.protobuf.message import Message

from obligor import codec
from obligor.calls.base import OnProgress, reporting
from obligor.model import Model
from obligor.tables import Parts, TableLike, to_arrow

# Below this many rows in memory, asking which columns a model reads costs more than it saves.
_WORTH_CHOOSING = 20_000
# Columns that the service looks for although no model or option names them.
_READ_IF_PRESENT = ("id", "time_to_default")


class Batches:
    """The rows of a call whose first message is `request`, with only the columns that it reads.

    `models` are the request's fields that refer to models, each as a message and a field's name.
    `supplied` are variables that come from elsewhere, such as scenarios.
    """

    def __init__(
        self,
        rows: TableLike,
        sides: Mapping[str, TableLike | None],
        request: Any,
        models: Sequence[tuple[Message, str]],
        fetch: Callable[[str], Model],
        supplied: Iterable[str] = (),
    ) -> None:
        self._request, self._references, self._fetch = request, models, fetch
        self._supplied = set(map(str.casefold, supplied))
        self.sides = {name: to_arrow(side) for name, side in sides.items() if side is not None}
        sized = hasattr(rows, "__len__") and not isinstance(rows, str | os.PathLike)
        few = sized and len(rows) < _WORTH_CHOOSING
        self.parts = Parts(rows, list if few else self._choose)
        # Fetched now, since fetching changes the request, and that is the first thing sent.
        self._ids = [one.message.spec.id for one in self._models] if self.sides or not few else []

    def messages(
        self, stage: str, progress: OnProgress | None, ids: Sequence[str] = ()
    ) -> Iterator[tuple[pa.Table, Mapping[str, pa.Table]]]:
        """`ids` are other columns that may identify a loan, ahead of the models' own."""
        for part in reporting(self.parts, stage, progress):
            yield from _fitting(part, self.sides, [*ids, *self._ids, "id"])

    @cached_property
    def _models(self) -> list[Model]:
        """The request is pinned to these versions, so that an alias cannot move in between."""
        models = []
        for owner, field in self._references:
            if reference := getattr(owner, field):
                models.append(self._fetch(reference))
                setattr(owner, field, models[-1].ref)
        return models

    def _choose(self, names: list[str]) -> list[str]:
        """Any text in the request or a specification may name a column, and is taken to."""
        present = {name.casefold() for name in names}
        inputs = {name.casefold() for model in self._models for name in model.inputs}
        unlagged = {name: re.sub(r"_lag\d+$", "", name) for name in inputs}
        if any((present | self._supplied).isdisjoint(pair) for pair in unlagged.items()):
            return names  # The server's error then lists them all.
        stored = [(model.message.spec, model.message.adjustments) for model in self._models]
        named = {text.casefold() for text in _texts([self._request, stored])}
        wanted = {*_READ_IF_PRESENT, *inputs, *unlagged.values(), *named}
        for name in named - present:  # For the server to suggest.
            wanted.update(difflib.get_close_matches(name[:200], present, n=1))
        return [name for name in names if name.casefold() in wanted] or names


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Message):
        for _, inner in value.ListFields():
            yield from _texts(inner)
    elif isinstance(value, Iterable) and not isinstance(value, bytes):
        for inner in value.items() if isinstance(value, Mapping) else value:
            yield from _texts(inner)


def only(table: pa.Table, names: Sequence[str]) -> pa.Table:
    """The columns with these names, in any letter case."""
    wanted = {name.casefold() for name in names}
    return table.select([name for name in table.column_names if name.casefold() in wanted])


def _fitting(
    loans: pa.Table, sides: Mapping[str, pa.Table], ids: Sequence[str]
) -> Iterator[tuple[pa.Table, Mapping[str, pa.Table]]]:
    def too_large(tables: Mapping[str, pa.Table]) -> bool:
        return sum(table.nbytes for table in tables.values()) > codec.CHUNK_BYTES // 2

    shared = [
        name for name in ids if all(only(t, [name]).columns for t in (loans, *sides.values()))
    ]
    if shared and too_large(sides):
        wanted = _keys(loans, shared[0]).combine_chunks()
        sides = {
            name: side.filter(pc.is_in(_keys(side, shared[0]), wanted))
            for name, side in sides.items()
        }
        if too_large(sides) and loans.num_rows > 1:
            half = loans.num_rows // 2
            yield from _fitting(loans.slice(0, half), sides, ids)
            yield from _fitting(loans.slice(half), sides, ids)
            return
    yield loans, sides


def _keys(table: pa.Table, name: str) -> pa.ChunkedArray:
    """Ids as text, so that 7, 7.0 and "7" are one loan, as they are to the server."""
    column = only(table, [name]).column(0)
    if pa.types.is_floating(column.type):
        with contextlib.suppress(pa.ArrowInvalid):
            column = column.cast(pa.int64())
    text = pc.utf8_trim_whitespace(column.cast(pa.string()))
    return pc.replace_substring_regex(text, r"\.0*$", "")
