"""Ratios of medians, from runs that take turns so that noise falls on all contenders alike."""

from __future__ import annotations

import gc
import statistics
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import psutil

# A slow contender is run fewer times, but never fewer than three.
_SECONDS_EACH = 5
_MOST_RUNS = 11

misses: list[str] = []


def race(contenders: Mapping[str, Callable[[], Any]]) -> tuple[dict[str, float], dict[str, Any]]:
    """Each contender's median seconds, after a run to warm up, and that first run's answer."""
    answers = {name: run() for name, run in contenders.items()}
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(_MOST_RUNS):
        for name, run in contenders.items():
            if len(times[name]) < 3 or sum(times[name]) < _SECONDS_EACH:
                gc.collect()
                time.sleep(0.15)  # The last contender's BLAS threads spin for a moment.
                start = time.perf_counter()
                run()
                times[name].append(time.perf_counter() - start)
    return {name: statistics.median(spent) for name, spent in times.items()}, answers


def compare(
    work: str, target: float, contenders: Mapping[str, Callable[[], Any]], tolerance: float = 1e-4
) -> None:
    """The first contender is ours. Answers must agree, relative to the largest entry."""
    seconds, answers = race(contenders)
    ours, *peers = contenders
    for peer in peers:
        expected = np.asarray(answers[peer], float)
        atol = tolerance * np.abs(expected).max()
        np.testing.assert_allclose(answers[ours], expected, rtol=0, atol=atol, err_msg=peer)
    ratio = min(seconds[peer] for peer in peers) / seconds[ours]
    details = ", ".join(f"{name} {spent:.3g} s" for name, spent in seconds.items())
    report(work, ratio, "×", at_least=target, details=details)


def report(
    work: str,
    figure: float,
    unit: str,
    *,
    at_least: float = -np.inf,
    at_most: float = np.inf,
    details: str = "",
) -> None:
    met = at_least <= figure <= at_most
    target = f"≥ {at_least:g}" if at_most == np.inf else f"≤ {at_most:g}"
    shown = f"{figure:,.0f}" if figure >= 100 else f"{figure:.3g}"
    # Since the last row: the processors' time that a virtual machine's host gave to others.
    stolen = getattr(psutil.cpu_times_percent(), "steal", 0)
    verdict = "met" if met else "MISSED"
    print(f"| {work} | {shown}{unit} | {target}{unit} | {verdict} | {stolen:.0f}% | {details} |")
    if not met:
        misses.append(work)
