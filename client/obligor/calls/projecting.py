"""Lifetime projection."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import pyarrow as pa

from obligor import codec
from obligor.calls.base import Calls, OnProgress
from obligor.calls.batches import Batches
from obligor.errors import InvalidInput
from obligor.files import Output, sink
from obligor.lifetime import ColumnPath, FryeJacobs, OneFactorShift, Revert, Staging
from obligor.model import ModelLike, reference
from obligor.options import AmountLike, PeriodName, amount, choice, message
from obligor.projection import Projection
from obligor.tables import TableLike, to_arrow
from obligor.v1 import loss_pb2
from obligor.v1.projection_pb2 import TermStructureProjectionRequest as Request
from obligor.v1.scenarios_pb2 import BEYOND_REVERT, Beyond, Scenarios
from obligor.v1.units_pb2 import Period


class Projecting(Calls):
    def project(
        self,
        model: ModelLike,
        loans: TableLike,
        scenarios: TableLike | None = None,
        *,
        maturity: int | str | None = None,
        horizon: int | None = None,
        weights: Mapping[str, float] | None = None,
        rename: Mapping[str, str] | None = None,
        start: str | None = None,
        scenario_period: PeriodName | None = None,
        beyond: Literal["hold"] | Revert | None = None,
        paths: Mapping[str, ColumnPath] | None = None,
        loan_steps: TableLike | None = None,
        history: TableLike | None = None,
        ead: AmountLike | None = None,
        exposure_model: ModelLike | None = None,
        profile: Literal["constant", "bullet", "linear", "annuity", "table"] | None = None,
        contract_rate: AmountLike | None = None,
        lgd: AmountLike | FryeJacobs | None = None,
        rate: AmountLike | None = None,
        stage: str | Staging | None = None,
        shift: OneFactorShift | None = None,
        pd_floor: float | None = None,
        curves: bool = False,
        output_period: PeriodName | None = None,
        segments: str | Sequence[str] = (),
        ccar: bool = False,
        id: str | None = None,
        strict: bool = False,
        output: Output | None = None,
        curves_output: Output | None = None,
        progress: OnProgress | None = None,
        timeout: float | None = None,
    ) -> Projection:
        """Projects PD curves and, given `ead` and `lgd`, expected credit losses.

        `scenarios` is a table with scenario, step (or date) and macro columns; or a list of such
        tables; or a dict from each scenario's name to its table. `rename` maps their columns
        to the model's. `maturity`, `ead`, `lgd`, `rate` and `contract_rate` are each a number
        or a column. With `profile="table"`, `ead` is a column of `loan_steps`.

        For a book larger than memory, give `loans` as a file's path or an iterator of tables, and
        `output` and `curves_output` as paths or as functions that take each DataFrame. The
        result's `loans` and `curves` go there as they come, and it keeps only the totals.
        """
        macro = None if scenarios is None else _stacked(scenarios)
        first = message(
            Request,
            model=reference(model),
            scenarios=message(
                Scenarios,
                table=None if macro is None else codec.encode(macro),
                weights=None
                if weights is None
                else {str(name): one for name, one in weights.items()},
                rename=rename,
                start=None if start is None else str(start),
                period=choice(Period, scenario_period, "scenario_period"),
                **_beyond(beyond),
            ),
            id=id,
            maturity=amount(maturity, "maturity"),
            horizon=horizon,
            paths={name: path.message for name, path in (paths or {}).items()},
            ead=_exposure(ead, exposure_model, profile, contract_rate),
            rate=amount(rate, "rate"),
            staging=loss_pb2.Staging(column=stage)
            if isinstance(stage, str)
            else stage and stage.message,
            shift=shift and shift.message,
            pd_floor=pd_floor,
            curves=curves or curves_output is not None,
            output_period=choice(Period, output_period, "output_period"),
            segments=[segments] if isinstance(segments, str) else segments,
            ccar=ccar,
            strict=strict,
            **_lgd(lgd),
        )
        supplied = [*(() if macro is None else macro.column_names), *first.paths]
        with contextlib.ExitStack() as stack:
            outputs = {"loans": output, "curves": curves_output}
            sinks = {
                name: stack.enter_context(sink(to))
                for name, to in outputs.items()
                if to is not None
            }
            batches = Batches(
                loans,
                {"loan_steps": loan_steps, "history": history},
                first,
                [(first, "model"), (first.ead, "model")],
                lambda name: self.get_model(name, timeout=timeout),
                [*supplied, *first.scenarios.rename.values()],
            )

            def requests() -> Iterator[Request]:
                yield first
                for part, own in batches.messages("projecting", progress, [first.id]):
                    yield codec.attach(Request(), loans=part, **own)

            method = self._connection.credit_risk.StreamTermStructureProjection
            replies = self._connection.stream(method, requests, timeout)
            return Projection(first, stack.enter_context(contextlib.closing(replies)), sinks)  # type: ignore[type-var]


def _stacked(scenarios: Any) -> pa.Table:
    """One table from several, each under its own name or the one that a dict gives it."""

    def is_table(value: Any) -> bool:
        rows = isinstance(value, list) and value and isinstance(value[0], Mapping)
        return bool(rows or isinstance(value, str | os.PathLike) or hasattr(value, "columns"))

    if isinstance(scenarios, Mapping) and all(map(is_table, scenarios.values())):
        tables = [_named(to_arrow(table), str(name)) for name, table in scenarios.items()]
    elif isinstance(scenarios, list | tuple) and all(map(is_table, scenarios)):
        tables = [_under_own_name(table) for table in scenarios]
    else:
        return to_arrow(scenarios)
    try:
        return pa.concat_tables(tables, promote_options="permissive")
    except pa.ArrowException as problem:
        text = f"The scenario tables cannot be stacked: {problem}"
        raise InvalidInput("BAD_TABLE", text, "scenarios") from None


def _under_own_name(scenario: TableLike) -> pa.Table:
    """A file with no column of names is one scenario, named after the file."""
    table = to_arrow(scenario)
    if own := _name_columns(table):
        names = table[own[0]].cast(pa.string())
        return table.drop_columns(own[0]).append_column("scenario", names)
    if isinstance(scenario, str | os.PathLike):
        return _named(table, Path(Path(scenario).name.removesuffix(".gz")).stem)
    return table


def _named(table: pa.Table, name: str) -> pa.Table:
    names = pa.repeat(name, table.num_rows)
    return table.drop_columns(_name_columns(table)).append_column("scenario", names)


def _name_columns(table: pa.Table) -> list[str]:
    own = [name for name in table.column_names if name.lower() in ("scenario", "scenario name")]
    return sorted(own, key=len)


def _beyond(beyond: str | Revert | None) -> dict[str, Any]:
    if isinstance(beyond, Revert):
        return {
            "beyond": BEYOND_REVERT,
            "long_run": beyond.long_run,
            "reversion_steps": beyond.steps,
        }
    return {"beyond": choice(Beyond, beyond, "beyond")}


def _lgd(lgd: AmountLike | FryeJacobs | None) -> dict[str, Any]:
    if not isinstance(lgd, FryeJacobs):
        return {"lgd": amount(lgd, "lgd")}
    moving = message(loss_pb2.FryeJacobs, correlation=lgd.correlation, pd=amount(lgd.pd, "pd"))
    return {"lgd": amount(lgd.lgd, "lgd"), "frye_jacobs": moving}


def _exposure(
    ead: AmountLike | None,
    model: ModelLike | None,
    profile: str | None,
    contract_rate: AmountLike | None,
) -> loss_pb2.ExposureProfile:
    if ead is not None and model is not None:
        raise InvalidInput("BAD_OPTION", "Give 'ead' or 'exposure_model', not both.", "ead")
    if profile == "table" and not isinstance(ead, str):
        raise InvalidInput("BAD_OPTION", "With a table profile, 'ead' names its column.", "ead")
    exposure: loss_pb2.ExposureProfile = message(
        loss_pb2.ExposureProfile,
        balance=None if profile == "table" else amount(ead, "ead"),
        table=str(ead) if profile == "table" else None,
        model=None if model is None else reference(model),
        schedule=choice(loss_pb2.Schedule, None if profile == "table" else profile, "profile"),
        contract_rate=amount(contract_rate, "contract_rate"),
    )
    return exposure
