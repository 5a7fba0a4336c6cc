"""Sums over the rows at risk at each event time, in time linear in the rows.

A row is at risk at a run of consecutive event times. It is added to a table once, where the run
ends, and taken out once, where it begins; running sums of the table give every risk set's total.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from obligor_service.numerics.arrays import Floats, Integers, Mask
from obligor_service.numerics.censoring import Censoring

# A total that is a smaller share than this of what was subtracted to get it has lost its digits.
_CANCELLED = 1e-9
_OPEN, _SINGLE, _ENTRY = range(3)


class RiskSets:
    """Row i is at risk over (start[i], stop[i]]. `events` are the rows that fail, in time order.

    With `censoring`, a row that ends in a competing event lingers in later risk sets with Fine
    and Gray's weight G(t-) / G(stop-).
    """

    def __init__(
        self, start: Floats | None, stop: Floats, failed: Mask, censoring: Censoring | None = None
    ) -> None:
        self.start, self.stop, self.censoring = start, stop, censoring
        events = np.flatnonzero(failed)
        moments = stop[events]
        with np.errstate(invalid="ignore"):
            periods = moments.astype(np.int16)  # These sort by radix, many times faster.
        order = np.argsort(periods if (periods == moments).all() else moments, kind="stable")
        self.events: Integers = events[order]
        self.times, self.firsts, self.time_of_event, self.ties = np.unique(
            stop[self.events], return_index=True, return_inverse=True, return_counts=True
        )
        self._lane = len(self.times) + 1
        self._exits = _passed(self.times, stop)
        self._entries: Integers | None = None
        self.lingering: Floats | None = None
        self._lanes = 1
        if start is not None:
            self._place_entries(_passed(self.times, start))
        elif censoring is not None:
            self._lanes = 2
            self.lingering = np.where(failed | censoring.censored, 0, 1 / censoring.before(stop))
            self.uncensored = censoring.before(self.times)

    def table(self, columns: int) -> Floats:
        return np.zeros((columns, self._lanes * self._lane))

    def add(self, table: Floats, rows: slice, weights: Floats, columns: Floats | None) -> None:
        """Enters these rows' `weights` in row 0, and their products with `columns` below it."""
        exits = self._exits[rows]
        _scatter(table, exits, weights, columns)
        if self._entries is not None:
            _scatter(table, self._entries[rows], weights, columns)
        if self.lingering is not None:
            _scatter(table[:, self._lane :], exits, weights * self.lingering[rows], columns)

    def totals(self, table: Floats) -> Floats:
        """By column and event time. Column 0 must be positive; it is NaN where it cancelled."""
        lanes = table.reshape(len(table), self._lanes, self._lane)
        totals = _from_the_end(lanes[:, _OPEN, 1:])
        if self.lingering is not None:
            totals += self.uncensored * np.cumsum(lanes[:, 1, :-1], axis=1)
        elif self._entries is not None:
            not_yet = _from_the_end(lanes[:, _ENTRY, 1:])
            totals -= not_yet
            totals += lanes[:, _SINGLE, 1:]
            totals[0, totals[0] < _CANCELLED * not_yet[0]] = np.nan
        elif self._lanes > 1:
            totals += lanes[:, _SINGLE, 1:]
        return totals

    def sum_of(self, values: Floats) -> Floats:
        """Each risk set's total of one positive value a row."""
        table = self.table(1)
        self.add(table, slice(None), values, None)
        return np.asarray(self.totals(table)[0])

    def accrued(self, by_time: Floats) -> Floats:
        """The transpose of `sum_of`: each row's total over the times at which it is at risk."""
        single = np.append(0.0, by_time)
        running = np.cumsum(single)
        lanes = np.concatenate([running, single, -running][: self._lanes])
        totals = lanes.take(self._exits)
        if self._entries is not None:
            totals += lanes.take(self._entries)
        if self.lingering is not None:
            totals += self.lingering * self.still_to_come(by_time).take(self._exits)
        return totals

    def still_to_come(self, by_time: Floats) -> Floats:
        """Entry k is the sum of G(t-) times `by_time` over event times k and later."""
        return _from_the_end(np.append(self.uncensored * by_time, 0.0))

    def time_at_risk(self, since: float) -> Floats:
        """Each row's weighted time in the risk set from `since` to the end of follow-up."""
        first = since if self.start is None else np.maximum(self.start, since)
        time = np.maximum(self.stop - first, 0)
        if self.lingering is not None and self.censoring is not None:
            area = self.censoring.integral
            to_the_end = area(self.stop.max(keepdims=True)) - area(np.maximum(self.stop, since))
            time += self.lingering * to_the_end
        return np.asarray(time)

    def _place_entries(self, entries: Integers) -> None:
        """A panel row spans one event time at most, so it is added there with no subtraction."""
        spanned = self._exits - entries
        self._exits[spanned == 0] = 0
        self._exits[spanned == 1] += _SINGLE * self._lane
        self._lanes = 2
        late = (spanned > 1) & (entries > 0)
        if late.any():
            self._lanes = 3
            self._entries = np.where(late, entries, 0) + _ENTRY * self._lane


def _scatter(table: Floats, slots: Integers, weights: Floats, columns: Floats | None) -> None:
    np.add.at(table[0], slots, weights)
    if columns is None:
        return
    if 4 * table.shape[1] > len(slots):  # The product below would write the whole long table.
        for sums, column in zip(table[1:], columns, strict=True):
            np.add.at(sums, slots, column * weights)
        return
    # Unlike `add.at`, this lets other threads run.
    shape = table.shape[1], len(slots)
    by_slot = sparse.csc_array((weights, slots, np.arange(len(slots) + 1)), shape)
    table[1:] += (by_slot @ columns.T).T


def _passed(times: Floats, moments: Floats) -> Integers:
    """How many of `times` each moment has reached. Whole periods are looked up, not searched."""
    first, last = moments.min(), moments.max()
    if last - first < len(moments) / 4:
        offsets = (moments - first).astype(np.intp)
        if (first + offsets == moments).all():
            by_offset = np.searchsorted(times, first + np.arange(offsets.max() + 1), "right")
            return np.asarray(by_offset[offsets])
    return np.searchsorted(times, moments, "right")


def _from_the_end(values: Floats) -> Floats:
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]
