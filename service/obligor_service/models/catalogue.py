"""Finds a specification's family, and does what is the same for all of them.

The family in ModelSpec's field `x` is `FAMILY` in the module or package `models.x`.
"""

from __future__ import annotations

import importlib
from collections.abc import Mapping

from obligor.errors import InvalidInput, quoted
from obligor.v1.model_pb2 import Model, ModelSpec
from obligor.version import __version__
from obligor_service.design.fingerprint import fingerprint_of
from obligor_service.design.frame import Frame
from obligor_service.models.adjustments import adjusted
from obligor_service.models.family import Family, Predictor, Sample


def family_of(spec: ModelSpec) -> Family:
    name = spec.WhichOneof("family")
    if name is None:
        message = "The specification names no model family that this release knows."
        raise InvalidInput("NO_FAMILY", message, "spec")
    family: Family = importlib.import_module(f"obligor_service.models.{name}").FAMILY
    return family


def predictor_of(model: Model) -> Predictor:
    return adjusted(family_of(model.spec).predictor(model))


def fit_model(spec: ModelSpec, frame: Frame) -> Model:
    """A complete model, not yet registered."""
    fit = family_of(spec).fit
    if fit is None:
        raise _not_offered(spec, "is imported or calibrated, not fitted")
    frame.require(filter(None, (spec.id, spec.time, spec.age)))
    model = complete(fit(spec, frame), spec)
    model.provenance.data_columns.extend(sorted(frame.touched))
    model.provenance.data_fingerprint = fingerprint_of(frame, model.provenance.data_columns)
    return model


def adopt_model(spec: ModelSpec, coefficients: Mapping[str, float], table: Frame) -> Model:
    adopt = family_of(spec).adopt
    if adopt is None:
        raise _not_offered(spec, "cannot be imported")
    return complete(adopt(spec, coefficients, table), spec)


def build_sample(spec: ModelSpec, frame: Frame) -> Sample:
    sample = family_of(spec).sample
    if sample is None:
        raise _not_offered(spec, "is fitted on the rows as they are, and builds no sample")
    return sample(spec, frame)


def complete(model: Model, spec: ModelSpec) -> Model:
    """Adds the specification, the input columns, the time and the release to a family's result."""
    model.spec.CopyFrom(spec)
    model.inputs[:] = predictor_of(model).variables
    model.provenance.created.GetCurrentTime()
    model.provenance.software_version = __version__
    for term, sign in spec.expected_signs.items():
        if sign not in (-1, 1):
            message = f"The expected sign of {quoted(term)} must be 1 or -1."
            raise InvalidInput("BAD_OPTION", message, "expected_signs")
    return model


def _not_offered(spec: ModelSpec, why: str) -> InvalidInput:
    return InvalidInput("WRONG_FAMILY", f"The {spec.WhichOneof('family')} family {why}.", "spec")
