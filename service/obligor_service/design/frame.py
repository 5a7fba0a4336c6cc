"""A table's columns as NumPy arrays, converted on demand and never copied whole."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Protocol, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from obligor.errors import InvalidInput, listing, quoted, suggestion
from obligor.files.numerals import MISSING_WORDS
from obligor_service.design.categories import Categories, categorise
from obligor_service.design.chunks import NumericChunks
from obligor_service.design.findings import Findings
from obligor_service.numerics.arrays import Floats, Integers, Mask

Values: TypeAlias = "pa.ChunkedArray | NDArray[Any] | Categories"

_STRETCH = 1 << 16
_NUMERAL = r"^[+-]?((\d+\.?\d*|\.\d+)([eE][+-]?\d{1,4})?|[iI]nf(inity)?)$"
# A leading zero marks a code.
_QUANTITY = re.compile(r"(?!0\d)" + _NUMERAL, re.ASCII)
_TRUTH = {"true": 1, "yes": 1, "y": 1, "t": 1, "1": 1, "false": 0, "no": 0, "n": 0, "f": 0, "0": 0}


class Columns(Protocol):
    """Whatever a design can be evaluated on. Arrays need only broadcast against each other."""

    def numbers(self, name: str) -> Floats:
        """Float64, with NaN for missing. Do not write to it."""

    def categories(self, name: str) -> Categories: ...


class Frame:
    """Columns by name, over all of a table's rows or a selection of them.

    Text where a number is wanted is an error that names the row, unless the frame has
    `findings`: then only that row fails.
    """

    def __init__(
        self, columns: Mapping[str, Values], rows: int, findings: Findings | None = None
    ) -> None:
        self.rows = rows
        self.findings = findings
        # Which input columns were read, by this frame or any made from it.
        self.touched: set[str] = set()
        self._columns = columns
        self._added: dict[str, Values] = {}
        self._all_rows = True
        self._selection: range | Integers = range(rows)
        self._coded: dict[str, Categories] = {}
        self._chunks: dict[str, NumericChunks] = {}
        self._floats: Mapping[str, Floats] = {}

    @classmethod
    def from_arrow(cls, table: pa.Table) -> Frame:
        return cls(dict(zip(table.column_names, table.columns, strict=True)), table.num_rows)

    @classmethod
    def ready(cls, columns: Mapping[str, Values], floats: Mapping[str, Floats], rows: int) -> Frame:
        """For a short request: flat columns that need no check, of which `floats` are float64."""
        frame = cls(columns, rows)
        frame._floats, frame.touched = floats, set(columns)
        return frame

    @property
    def names(self) -> list[str]:
        return list({**self._columns, **self._added})

    def has(self, name: str) -> bool:
        return name in self._added or self._find(name) is not None

    def require(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self.touched and name not in self._added:
                self._resolve(name)

    def take(self, rows: slice | NDArray[Any]) -> Frame:
        """Rows by slice, positions or mask, without `findings`. Nothing is copied until read."""
        if not isinstance(rows, slice) and rows.dtype == bool:
            rows = np.flatnonzero(rows)
        part = self._copy()
        part.findings, part._all_rows = None, False
        part._added = {name: _gather(values, rows) for name, values in self._added.items()}
        if isinstance(self._selection, range) and not isinstance(rows, slice):
            part._selection = self._selection.start + self._selection.step * rows
        else:
            part._selection = self._selection[rows]  # type: ignore[assignment]
        part.rows = len(part._selection)
        return part

    def with_columns(self, columns: Mapping[str, Values]) -> Frame:
        """Adds or replaces columns, each with a value for every row of this frame."""
        more = self._copy()
        more._added = {**self._added, **columns}
        return more

    def with_findings(self) -> tuple[Frame, Findings]:
        """The same rows, for work in which a bad row must not stop the others."""
        lenient = self._copy()
        lenient.findings = findings = Findings(self.rows)
        return lenient, findings

    def row_number(self, position: int) -> str:
        """For messages: the row's place in the caller's table, counted from 1."""
        return f"{int(self._selection[position]) + 1:,}"

    def numbers(self, name: str) -> Floats:
        if name in self._floats and self._all_rows and name not in self._added:
            return self._floats[name]
        if name in self._chunks and name not in self._added:
            return self._chunks[name].gather(self._selection)
        whole = self._whole(name)
        if isinstance(whole, np.ndarray):
            as_it_is = self._all_rows or name in self._added
            return np.asarray(whole if as_it_is else whole[self._index()], float)
        if isinstance(whole, Categories) or not _is_numeric(whole.type):
            return self._numbers_from_text(name)
        if name in self._added:
            return NumericChunks(whole).gather(range(self.rows))
        self._chunks[name] = NumericChunks(whole)
        return self._chunks[name].gather(self._selection)

    def stretches(self, name: str) -> Iterator[Floats]:
        """`numbers` in parts of no set length, each read where it lies if that can be done."""
        whole = self._whole(name)
        if self._all_rows and isinstance(whole, pa.ChunkedArray) and _is_numeric(whole.type):
            chunks = NumericChunks(whole)
            return (chunks.gather(range(self.rows)[span]) for span in chunks.spans(_STRETCH))
        starts = range(0, self.rows, _STRETCH)
        return (self.take(slice(start, start + _STRETCH)).numbers(name) for start in starts)

    def categories(self, name: str) -> Categories:
        if name in self._added:
            return _as_categories(self._added[name])
        name = self._resolve(name)
        if name not in self._coded:
            try:
                self._coded[name] = _as_categories(self._columns[name])
            except (OverflowError, KeyError, ValueError):
                message = f"Column {quoted(name)} has a date or time zone that cannot be read."
                raise InvalidInput("BAD_TABLE", message, name) from None
        whole = self._coded[name]
        return Categories(whole.codes[self._index()], whole.labels)

    def indicator(self, name: str) -> Floats:
        """A 0/1 column, which may also be spelled true/false, Y/N or yes/no. Not range-checked."""
        if self.is_text(name):
            values = self.categories(name)
            words = [label.lower() for label in values.labels]
            truths = [np.nan if word in MISSING_WORDS else _TRUTH.get(word, -1) for word in words]
            indicator = np.array([*truths, np.nan]).take(values.codes)
            if not (indicator < 0).any():
                return indicator
        return self.numbers(name)

    def identities(self, name: str) -> Integers:
        """Equal values get equal numbers, from 0 with none unused; missing values get -1."""
        if self.is_text(name):
            codes = self.categories(name).codes
            column = pa.array(codes, mask=codes < 0)
        else:
            column = self.arrow(name).combine_chunks()
            column = pc.if_else(column.is_null(nan_is_null=True), None, column)
        return np.asarray(pc.fill_null(column.dictionary_encode().indices, -1).to_numpy())

    def arrow(self, name: str) -> pa.ChunkedArray:
        """The column as it arrived."""
        return _as_arrow(self._values(name))

    def is_text(self, name: str) -> bool:
        values = self._whole(name)
        if isinstance(values, pa.ChunkedArray):
            return not _is_numeric(values.type)
        return isinstance(values, Categories)

    def is_category(self, name: str) -> bool:
        """Whether a bare name in a formula means a category.

        Text that is mostly numbers is a numeric column, so that a stray word is reported.
        """
        if not self.is_text(name):
            return False
        whole = self._whole(name)
        if isinstance(whole, pa.ChunkedArray) and pa.types.is_dictionary(whole.type):
            return True
        values = self.categories(name)
        votes = [
            0 if label.lower() in MISSING_WORDS else 1 if _QUANTITY.match(label) else -1
            for label in values.labels
        ]
        return bool(np.array([*votes, 0], np.int8).take(values.codes).sum() <= 0)

    def _copy(self) -> Frame:
        """It shares what has been converted and read. copy.copy would slow a one-row score."""
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def _find(self, name: str) -> str | None:
        if name in self._columns:
            return name
        # SAS and databases change the case of names.
        matches = [other for other in self._columns if other.casefold() == name.casefold()]
        if len(matches) > 1:
            raise InvalidInput(
                "AMBIGUOUS_COLUMN",
                f"{quoted(name)} could mean {listing(matches)}. Rename the one that you mean.",
                name,
            )
        return matches[0] if matches else None

    def _resolve(self, name: str) -> str:
        if name in self.touched:
            return name
        found = self._find(name)
        if found is None:
            raise InvalidInput(
                "UNKNOWN_COLUMN",
                f"There is no column {quoted(name)}. {suggestion(name, self.names)}",
                name,
            )
        if found not in self.touched:
            _require_flat(found, self._columns[found])
            self.touched.add(found)
        return found

    def _index(self) -> slice | Integers:
        rows = self._selection
        return slice(rows.start, rows.stop, rows.step) if isinstance(rows, range) else rows

    def _whole(self, name: str) -> Values:
        return self._added[name] if name in self._added else self._columns[self._resolve(name)]

    def _values(self, name: str) -> Values:
        if name in self._added:
            return self._added[name]
        return _gather(self._columns[self._resolve(name)], self._index())

    def _numbers_from_text(self, name: str) -> Floats:
        values = self.categories(name)
        used, codes = np.unique(values.codes, return_inverse=True)
        spellings = dict.fromkeys(("", *MISSING_WORDS), "NaN") | {"true": "1", "false": "0"}
        labels = [values.labels[code] if code >= 0 else "" for code in used]
        text = pa.array([spellings.get(label.lower(), label) for label in labels], pa.string())
        readable = pc.or_(pc.match_substring_regex(text, _NUMERAL), pc.equal(text, "NaN"))
        stray = ~readable.to_numpy(zero_copy_only=False)[codes]
        if stray.any() and self.findings is None:
            row = int(np.argmax(stray))
            raise InvalidInput(
                "NOT_A_NUMBER",
                f"Column {quoted(name)} has {quoted(labels[codes[row]])} in row "
                f"{self.row_number(row)}, where a number is needed. Mend the value or, if the "
                "column is a category, write it as C(...) in the formula.",
                name,
            )
        if self.findings is not None:
            self.findings.fail_by_value(stray, values, name, "is not a number")
        return np.asarray(pc.if_else(readable, text, "NaN").cast(pa.float64()).to_numpy()[codes])


def to_table(columns: Mapping[str, Any], missing: Mask | None = None) -> pa.Table:
    """Result columns as Arrow. NaN becomes null, and so does every row in `missing`."""
    arrays = {}
    for name, values in columns.items():
        if isinstance(values, Categories):
            codes = values.codes if missing is None else np.where(missing, -1, values.codes)
            values = Categories(codes, values.labels).to_arrow()
        elif isinstance(values, np.ndarray):
            nulls = missing
            if values.dtype.kind == "f" and (nans := np.isnan(values)).any():
                nulls = nans if missing is None else nans | missing
            values = pa.array(values, mask=nulls)
        elif isinstance(values, list):
            values = pa.array(values, from_pandas=True)
        arrays[name] = values
    return pa.table(arrays)


def _require_flat(name: str, values: Values) -> None:
    if isinstance(values, pa.ChunkedArray):
        kind = values.type.value_type if pa.types.is_dictionary(values.type) else values.type
        if pa.types.is_nested(kind) or isinstance(kind, pa.BaseExtensionType):
            message = (
                f"Column {quoted(name)} is of type {quoted(kind)}. Give numbers, text or dates."
            )
            raise InvalidInput("BAD_TABLE", message, name)


def _is_numeric(kind: pa.DataType) -> bool:
    checks = pa.types.is_floating, pa.types.is_integer, pa.types.is_boolean, pa.types.is_null
    return any(check(kind) for check in checks)


def _gather(values: Values, rows: slice | Integers) -> Values:
    if isinstance(values, Categories):
        return Categories(values.codes[rows], values.labels)
    if isinstance(values, np.ndarray) or (isinstance(rows, slice) and rows.step in (None, 1)):
        return values[rows]
    if isinstance(rows, slice):
        rows = np.arange(*rows.indices(len(values)))
    if not len(rows):
        return values.slice(0, 0)
    # Arrow joins a column's chunks before it gathers, so give it only the stretch in use.
    first = int(rows.min())
    return values.slice(first, int(rows.max()) - first + 1).take(rows - first)


def _as_arrow(values: Values) -> pa.ChunkedArray:
    if isinstance(values, pa.ChunkedArray):
        return values
    return to_table({"values": values}).column(0)


def _as_categories(values: Values) -> Categories:
    return values if isinstance(values, Categories) else categorise(_as_arrow(values))
