"""Training rows on a cluster: one design and one basis, learned across all partitions."""

from __future__ import annotations

import hashlib
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, Protocol, TypeVar

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from obligor.errors import InvalidInput, quoted
from obligor.v1.design_pb2 import Design, Factor
from obligor.v1.fit_report_pb2 import STANDARD_ERRORS_CLUSTERED
from obligor.v1.model_pb2 import Model, ModelSpec
from obligor_service.design.categories import is_number, sort_levels
from obligor_service.design.encoder import Encoder
from obligor_service.design.factors import NumericFactor, lagged_name
from obligor_service.design.fingerprint import fingerprint_of
from obligor_service.design.frame import Frame
from obligor_service.design.learning import (
    NoUsableRows,
    RowFilter,
    require_few_levels,
    set_knots,
    set_levels,
)
from obligor_service.models import reporting
from obligor_service.models.outcomes import require_clusters
from obligor_service.numerics.arrays import Floats
from obligor_service.numerics.matrix import Matrix, Scaling
from obligor_service.numerics.sandwich import cluster_sums, independent_meat
from obligor_service.spark import ranks
from obligor_service.spark.partitions import each_partition, sum_partitions

Result = TypeVar("Result")


class Prepared(Protocol):
    """A partition's usable rows, as a family prepares them on the server."""

    @property
    def design(self) -> Design: ...
    @property
    def rows(self) -> RowFilter: ...
    @property
    def frame(self) -> Frame: ...
    @property
    def trials(self) -> Floats | None: ...


Sample = TypeVar("Sample", bound=Prepared)


@dataclass(frozen=True)
class _Survey:
    """`levels` are by the factor's position, for those that this partition read as categories."""

    rows: int
    dropped: Counter[str]
    levels: dict[int, list[str]]
    fingerprint: str


class Training(Generic[Sample]):
    """`design` is the formula's, and `prepare` the family's own."""

    def __init__(
        self,
        rows: DataFrame,
        spec: ModelSpec,
        design: Design,
        prepare: Callable[[ModelSpec, Frame], Sample],
    ) -> None:
        self.rows = rows
        self._id = spec.id

        def usable(frame: Frame) -> Sample | None:
            try:
                return prepare(spec, frame)
            except NoUsableRows:
                return None

        self._usable = usable
        surveys = list(each_partition(rows, lambda frame: _survey(frame, spec, prepare)).values())
        self.rows_read = sum(survey.rows for survey in surveys)
        self.dropped: Counter[str] = sum((survey.dropped for survey in surveys), Counter())
        if self.rows_read == self.dropped.total():
            raise NoUsableRows(self.dropped)
        parts = "".join(survey.fingerprint for survey in surveys)
        self.fingerprint = hashlib.sha256(parts.encode()).hexdigest()
        for position, factor in enumerate(design.factors):
            self._learn(factor, {name for one in surveys for name in one.levels.get(position, ())})
        self.encoder = Encoder(design)

    @cached_property
    def basis(self) -> Scaling:
        """The centres and scales that all partitions share."""
        design = self.encoder.design
        usable = self._usable

        def measure(frame: Frame) -> tuple[int, Floats, Floats] | None:
            sample = usable(frame)
            own = Encoder(design).matrix(sample.frame) if sample else None
            return (own.rows, own.centre, own.spread) if own else None

        rows, centres, spreads = map(
            np.array, zip(*each_partition(self.rows, measure).values(), strict=True)
        )
        centre = centres[0] + np.average(centres - centres[0], axis=0, weights=rows)
        spread = np.average(spreads + np.abs(centres - centre), axis=0, weights=rows)
        return Scaling(centre, spread, intercept=self.encoder.intercept)

    def each(self, work: Callable[[Sample], Result]) -> list[Result]:
        usable = self._usable

        def run(frame: Frame) -> Result | None:
            return work(sample) if (sample := usable(frame)) else None

        return list(each_partition(self.rows, run).values())

    def sum(self, work: Callable[[Sample, Encoder, Matrix], Result]) -> Result:
        """Adds up `work` over the partitions, each with its matrix in the common basis."""
        design, scaling = self.encoder.design, (self.basis.centre, self.basis.spread)
        usable = self._usable

        def run(frame: Frame) -> Result | None:
            sample, encoder = usable(frame), Encoder(design)
            return work(sample, encoder, encoder.matrix(sample.frame, scaling)) if sample else None

        return sum_partitions(self.rows, run)

    def tally(self, values: Callable[[Sample], tuple[Floats, Floats | float]]) -> ranks.Tally:
        """`values` gives a value and a default rate for each row."""
        usable = self._usable

        def tally(frame: Frame) -> tuple[Floats, Floats, Floats] | None:
            if (sample := usable(frame)) is None:
                return None
            (value, rate), counts = values(sample), _counts(sample)
            return value, counts, counts * rate

        return tally

    def meat(
        self, scores: Callable[[Sample, Matrix], tuple[Floats, Floats | None]], kind: int
    ) -> Floats:
        """A sandwich's middle. `scores` gives a row for each predictor, and each row's copies."""
        id_column = self._id

        def independent(sample: Sample, _: Encoder, matrix: Matrix) -> Floats:
            return independent_meat(matrix, *scores(sample, matrix))

        def clustered(sample: Sample, _: Encoder, matrix: Matrix) -> Floats:
            sums = cluster_sums(
                matrix, scores(sample, matrix)[0], sample.frame.identities(id_column)
            )
            return np.append(sums.T @ sums, len(sums))

        if kind != STANDARD_ERRORS_CLUSTERED:
            return self.sum(independent)
        *products, loans = self.sum(clustered)
        require_clusters(int(loans), id_column)
        return np.asarray(
            np.reshape(products, (math.isqrt(len(products)), -1)) * loans / (loans - 1)
        )

    def finish(self, model: Model, flaws: Callable[[Frame], dict[str, int]]) -> Model:
        """Adds what is known of the rows: their counts, their flaws and their fingerprint."""
        reporting.add_dropped(model.report, self.rows_read, self.dropped)
        counts = list(each_partition(self.rows, flaws).values())
        reporting.add_flaws(
            model.report, {name: sum(one[name] for one in counts) for name in counts[0]}
        )
        model.provenance.data_fingerprint = self.fingerprint
        return model

    def _learn(self, factor: Factor, levels: set[str]) -> None:
        def value(sample: Sample) -> Floats:
            return NumericFactor(factor).value(sample.frame)

        def moments(sample: Sample) -> Floats:
            values = value(sample)
            counts = _counts(sample) * np.isfinite(values)
            return np.array([np.nan_to_num(values) @ counts, counts.sum()])

        if levels:
            if not factor.HasField("levels") and any(map(is_number, levels)):
                name = quoted(factor.column)
                message = f"Column {name} is text with numbers in it. Cast it, or write C(...)."
                raise InvalidInput("NOT_A_NUMBER", message, factor.column)
            set_levels(factor, sort_levels(levels))
        elif factor.HasField("spline") and not factor.spline.knots:
            tally = self.tally(lambda sample: (value(sample), 0.0))
            set_knots(factor, ranks.knots(self.rows, tally, factor.spline.count))
        elif factor.HasField("missing") and not factor.missing.HasField("fill"):
            total, count = np.sum(self.each(moments), axis=0)
            factor.missing.fill = total / count if count else 0


def _counts(sample: Prepared) -> Floats:
    return np.ones(sample.frame.rows) if sample.trials is None else sample.trials


def _survey(
    frame: Frame, spec: ModelSpec, prepare: Callable[[ModelSpec, Frame], Prepared]
) -> _Survey:
    fingerprint = fingerprint_of(frame, frame.names)
    try:
        sample = prepare(spec, frame)
    except NoUsableRows as problem:
        return _Survey(frame.rows, problem.dropped, {}, fingerprint)
    levels = {}
    for position, factor in enumerate(sample.design.factors):
        name = lagged_name(factor.column, factor.lag)
        # Text is reported whatever this partition made of it, so that all decide alike.
        bare = not factor.transforms and not factor.WhichOneof("basis")
        if factor.HasField("levels") or (bare and frame.arrow(factor.column).type == pa.string()):
            levels[position] = sample.frame.categories(name).present()
            require_few_levels(factor.column, len(levels[position]))
    return _Survey(frame.rows, sample.rows.dropped, levels, fingerprint)
