"""`python -m benchmarks [GROUP ...]` prints a Markdown table, and fails if a target is missed."""

from __future__ import annotations

import importlib
import sys

from benchmarks import timing

GROUPS = ("logit", "families", "projection", "serving", "growth", "low_default", "validation")

if __name__ == "__main__":
    groups = sys.argv[1:] or GROUPS
    if unknown := set(groups) - set(GROUPS):
        sys.exit(f"No such group: {', '.join(unknown)}. Choose from {', '.join(GROUPS)}.")
    sys.stdout.reconfigure(line_buffering=True)
    print("| Work | Result | Target | | Stolen | Medians |\n|---|---|---|---|---|---|")
    for group in groups:
        importlib.import_module(f"benchmarks.{group}").run()
    sys.exit(f"Missed: {'; '.join(timing.misses)}" if timing.misses else 0)
