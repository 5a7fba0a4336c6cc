"""Tells whether two tables hold the same values. Stored models depend on this definition."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable

import numpy as np

from obligor_service.design.frame import Frame
from obligor_service.numerics.threads import ordered_map


def fingerprint_of(frame: Frame, names: Iterable[str]) -> str:
    """A SHA-256 of these columns' values that does not depend on their encoding."""
    ordered = sorted(names, key=str.casefold)
    digests = ordered_map(lambda name: _digest(frame, name), ordered)
    total = hashlib.sha256()
    for name, digest in zip(ordered, digests, strict=True):
        total.update(name.casefold().encode() + b"\0" + digest)
    return total.hexdigest()


def _digest(frame: Frame, name: str) -> bytes:
    digest = hashlib.sha256()
    if frame.is_text(name):
        values = frame.categories(name)
        levels = values.present()
        digest.update(repr(levels).encode())
        digest.update(values.positions_in(levels).data)
        return digest.digest()
    for stretch in frame.stretches(name):
        part = stretch + 0.0  # No -0.
        if np.isnan(part.min()):
            part[np.isnan(part)] = np.nan
        digest.update(part.data)
    return digest.digest()
