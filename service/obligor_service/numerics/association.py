"""Exact counts of concordant and discordant pairs between a score and a binary outcome."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from obligor_service.numerics.arrays import Floats, Integers, Mask
from obligor_service.numerics.threads import ordered_map

# Survivors are counted in parts, on all threads.
_MOST_PARTS, _FEWEST_IN_A_PART = 4, 100_000
_BUCKETS_A_DEFAULT, _MOST_BUCKETS = 16, 1 << 22


@dataclass(frozen=True)
class Pairs:
    """Pairs of a default and a survivor. In a concordant one the default has the higher score."""

    concordant: float
    discordant: float
    total: float

    @property
    def tied(self) -> float:
        return self.total - self.concordant - self.discordant

    @property
    def somers_d(self) -> float:
        return (self.concordant - self.discordant) / self.total

    @property
    def c(self) -> float:
        """The area under the ROC curve, with ties counting half."""
        return (1 + self.somers_d) / 2


def count_pairs(score: Floats, rate: Floats, trials: Floats | None = None) -> Pairs:
    """Without `trials`, `rate` is 0 or 1. With them it is each row's share of defaults."""
    if trials is None:
        return _count_single_rows(score, rate > 0)
    _, rank = np.unique(score, return_inverse=True)
    bad, good = np.bincount(rank, rate * trials), np.bincount(rank, (1 - rate) * trials)
    reached = np.cumsum(good)
    return Pairs(
        float(bad @ (reached - good)),
        float(bad @ (reached[-1] - reached)),
        float(bad.sum() * reached[-1]),
    )


def _count_single_rows(score: Floats, defaulted: Mask) -> Pairs:
    defaults = np.sort(score.take(np.flatnonzero(defaulted)))
    defaults_above = _by_bucket(defaults, len(score))

    def concordant_and_tied(rows: slice) -> tuple[int, int]:
        scores, outcomes, settled = score[rows], defaulted[rows], 0
        if defaults_above is not None:
            counts = defaults_above(scores)
            unsettled = np.flatnonzero(counts < 0)  # Every default is among them.
            scores, outcomes = scores.take(unsettled), outcomes.take(unsettled)
            settled = int(counts.sum(dtype=np.int64)) + len(unsettled)
        if not len(survivors := scores[~outcomes]):
            return settled, 0
        survivors.sort()
        below = survivors.searchsorted(defaults)
        may_tie = ~(survivors.take(below, mode="clip") > defaults)
        tied = survivors.searchsorted(defaults[may_tie], "right") - below[may_tie]
        return settled + int(below.sum()), int(tied.sum())

    size = max(_FEWEST_IN_A_PART, len(score) // _MOST_PARTS + 1)
    parts = [slice(start, start + size) for start in range(0, max(len(score), 1), size)]
    concordant, tied = map(sum, zip(*ordered_map(concordant_and_tied, parts), strict=True))
    total = len(defaults) * (len(score) - len(defaults))
    return Pairs(float(concordant), float(total - concordant - tied), float(total))


def _by_bucket(defaults: Floats, rows: int) -> Callable[[Floats], Integers] | None:
    """Looks up how many of the sorted defaults lie above each score, which spares most sorting.

    A higher score never has a lower bucket, so the count is exact unless the score shares its
    bucket with a default. It is then -1. None where too few scores would be settled.
    """
    count = _BUCKETS_A_DEFAULT * len(defaults)
    if not 0 < count <= min(rows, _MOST_BUCKETS):
        return None
    outliers = len(defaults) // 1_000
    low, high = float(defaults[outliers]), float(defaults[-1 - outliers])
    if not 1e-100 < high - low < np.inf:
        return None

    def bucket(scores: Floats) -> Integers:
        with np.errstate(over="ignore"):
            places = scores - low
            places *= count / (high - low)
            places += 1
        # NaN goes to the top, as in a sort.
        return np.maximum(np.fmin(places, count + 2, out=places), 0, out=places).astype(np.intp)

    taken = bucket(defaults)
    gaps = np.diff(taken, prepend=0, append=count + 3)
    above = np.repeat(np.arange(len(defaults), -1, -1, dtype=np.int32), gaps)
    above[taken] = -1
    return lambda scores: above.take(bucket(scores))
