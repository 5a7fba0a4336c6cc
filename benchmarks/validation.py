"""ValidateModel: the bootstrap beside R's rms, and the default battery beside two GLM fits."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import statsmodels.api as sm

import obligor
from benchmarks import data
from benchmarks.timing import misses, race, report

COLUMNS = 8
SPEC = obligor.Hazard(data.formula(COLUMNS))
# Prints the seconds that validate() takes, the corrected Dxy and the corrected slope.
_RMS = """
suppressMessages(library(rms)); set.seed(1)
fit <- lrm(y ~ ., read.csv(commandArgs(TRUE)[1]), x = TRUE, y = TRUE)
seconds <- system.time(result <- validate(fit, B = 200))[["elapsed"]]
cat(seconds, result["Dxy", "optimism"], result["Slope", "optimism"])
"""


def optimism(client: obligor.Client) -> None:
    work = "200 optimism replications, 50,000 rows"
    if not shutil.which("Rscript"):
        print(f"| {work} | not run | ≥ 10× | MISSED | | It needs R, with the package rms |")
        misses.append(work)
        return
    x, y = data.defaults(50_000, COLUMNS)
    table = data.frame(x, y=y)
    model = client.fit("m", table, SPEC)
    validate = partial(client.validate, table, model=model, checks="optimism", replications=200)
    seconds, answers = race({"ours": validate})
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(file := Path(folder, "rows.csv"), index=False)
        runs = [subprocess.check_output(["Rscript", "-e", _RMS, file]).split() for _ in range(3)]
    theirs, dxy, slope = np.median(np.array(runs, float), axis=0)
    found = answers["ours"].checks.groupby("check").statistic.first()
    # Each is a mean of 200 random draws: these are four standard errors of the difference.
    assert abs(found["auc_optimism"] - dxy / 2) < 0.003
    assert abs(found["slope_optimism"] - slope) < 0.01
    details = f"Obligor {seconds['ours']:.3g} s, rms {theirs:.3g} s"
    report(work, theirs / seconds["ours"], "×", at_least=10, details=details)


def battery(client: obligor.Client) -> None:
    x, y = data.defaults(1_000_000, COLUMNS)
    table, with_constant = data.frame(x, y=y), sm.add_constant(x)
    model = client.fit("m", table, SPEC)
    seconds, answers = race(
        {
            "ours": partial(client.validate, table, model=model),
            "glm": lambda: sm.GLM(y, with_constant, sm.families.Binomial()).fit(),
        }
    )
    brier = answers["ours"].checks.groupby("check").statistic.first()["brier"]
    np.testing.assert_allclose(brier, np.mean((answers["glm"].mu - y) ** 2), 1e-8)
    details = f"Obligor {seconds['ours']:.3g} s, one GLM fit {seconds['glm']:.3g} s"
    work = "Default battery, 1,000,000 rows, in GLM fits"
    report(work, seconds["ours"] / seconds["glm"], "×", at_most=2, details=details)


def run() -> None:
    with obligor.local() as client:
        optimism(client)
        battery(client)
