"""The values of a block of loans at each step: what a family's `hazards` reads."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from obligor.errors import InvalidInput, quoted
from obligor_service.design.categories import Categories, categorise
from obligor_service.design.factors import lagged_name
from obligor_service.design.frame import Columns, Frame, Values
from obligor_service.lifetime.book import Book
from obligor_service.lifetime.exposure import ByStep
from obligor_service.lifetime.sources import Source
from obligor_service.numerics.arrays import Floats, Integers
from obligor_service.numerics.memory import aligned_arrays


@dataclass(frozen=True)
class _View:
    numbers: Callable[[str], Floats]
    categories: Callable[[str], Categories]


class BlockPaths:
    """`rows` are positions in the book. Failures and warnings gather in `findings`."""

    def __init__(self, book: Book, rows: Integers, steps: int) -> None:
        self.book = book
        self.rows = rows
        self.loans = len(rows)
        self.scenarios = len(book.plan.scenarios.names)
        self.steps = steps
        self._frame, self.findings = book.loans.take(rows).with_findings()
        self._own: dict[str, Floats] = {}

    @cached_property
    def scratch(self) -> Floats:
        return aligned_arrays((self.scenarios, self.loans))[0]

    def at(self, step: int) -> Columns:
        return _View(
            lambda name: self.numbers(name, step), lambda name: self._categories(name, step)
        )

    def is_fixed(self, name: str) -> bool:
        source = self.book.sources[name]
        return source.kind == "constant" and not source.lag

    def is_common(self, name: str) -> bool:
        source = self.book.sources[name]
        return source.kind == "scenario" and not source.history_in_loans

    def common(self) -> Columns:
        def numbers(name: str) -> Floats:
            source = self.book.sources[name]
            return self.book.scenario_numbers(source.path.scenario, source.lag)[: self.steps]

        def categories(name: str) -> Categories:
            source = self.book.sources[name]
            levels = self.book.scenario_categories(source.path.scenario, source.lag)
            return Categories(levels.codes[: self.steps], levels.labels)

        return _View(numbers, categories)

    def warn(self, message: str) -> None:
        self.findings.warn(message)

    def frame_at(self, step: int, scenario: int) -> Frame:
        """One scenario's values as plain rows, to find out why a loan failed."""
        shape = (self.scenarios, self.loans)
        columns: dict[str, Values] = {}
        for name, source in self.book.sources.items():
            if self._is_category(source):
                levels = self._categories(name, step)
                columns[name] = Categories(
                    np.broadcast_to(levels.codes, shape)[scenario], levels.labels
                )
            else:
                columns[name] = np.broadcast_to(self.numbers(name, step), shape)[scenario]
        return Frame(columns, self.loans)

    def numbers(self, name: str, step: int) -> Floats:
        source = self.book.sources[name]
        kind, moment = source.kind, step - source.lag
        if moment < 1 and source.history_in_loans:
            return self._loan_numbers(lagged_name(source.column, 1 - moment))
        if kind == "scenario":
            first = self._first_step(source)
            path = self.book.scenario_numbers(source.path.scenario, source.lag, first)
            return np.asarray(path[step - first])
        if kind == "table":
            assert self.book.table is not None
            return self.book.table.numbers(source.path.table, self.rows, moment)
        own = self._loan_numbers(source.column)
        if kind == "increment":
            return own + source.path.increment * (moment - 1)
        return self._indexed(own, source, moment) if kind == "indexed" else own

    def _categories(self, name: str, step: int) -> Categories:
        source = self.book.sources[name]
        moment = step - source.lag
        if moment < 1 and source.history_in_loans:
            return self._frame.categories(lagged_name(source.column, 1 - moment))
        if source.kind == "constant":
            return self._frame.categories(source.column)
        if source.kind == "scenario":
            first = self._first_step(source)
            levels = self.book.scenario_categories(source.path.scenario, source.lag, first)
            return Categories(levels.codes[step - first], levels.labels)
        if source.kind == "table":
            assert self.book.table is not None
            return self.book.table.categories(source.path.table, self.rows, moment)
        values = self.numbers(name, step)
        levels = categorise(pa.chunked_array([values.ravel()]))
        return Categories(levels.codes.reshape(values.shape), levels.labels)

    def _is_category(self, source: Source) -> bool:
        if source.kind == "scenario":
            return self.book.plan.scenarios.is_category(source.path.scenario)
        if source.kind == "table" and self.book.table is not None:
            return self.book.table.table.is_text(source.path.table)
        return source.kind == "constant" and self._frame.is_text(source.column)

    @staticmethod
    def _first_step(source: Source) -> int:
        return source.lag + 1 if source.history_in_loans else 1

    def _loan_numbers(self, column: str) -> Floats:
        if column not in self._own:
            self._own[column] = self._frame.numbers(column)
        return self._own[column]

    @cached_property
    def _balance_share(self) -> ByStep:
        assert self.book.exposures is not None
        return self.book.exposures.share_of(self.rows)

    def _indexed(self, value: Floats, source: Source, moment: int) -> Floats:
        path = source.path.indexed
        if path.amortise:
            value = value * self._balance_share(moment)
        if not path.index:
            return value
        index = self.book.scenario_numbers(path.index)
        if not (index[moment - 1] > 0).all():
            message = f"The index {quoted(path.index)} must be a level above 0, not a growth rate."
            raise InvalidInput("BAD_INDEX", message, path.index)
        if moment == 1 and not path.HasField("base") and np.ptp(index[0]):
            self.warn(
                f"The scenarios differ in {quoted(path.index)} at step 1, yet each takes its own "
                f"step 1 as the base of {quoted(source.column)}. Give the path a base to count "
                "the first period's change."
            )
        change = index[moment - 1] / (path.base if path.HasField("base") else index[0])
        return np.asarray(value * change if path.rises_with_index else value / change)
