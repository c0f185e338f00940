"""Covariates on the transplant panel, beside R's msm."""

import numpy as np

import maintlab
from benchmarks.harness import Timing, public_data, row, run_msm, timed, versus
from benchmarks.studies import CASES

MSM = """
suppressMessages(library(msm))
d <- read.csv(commandArgs(TRUE)[1])
q <- rbind(c(0, .25, 0, .25), c(.166, 0, .166, .166), c(0, .25, 0, .25), c(0, 0, 0, 0))
for (i in 1:2) t <- system.time(m <- msm(state ~ years, subject = PTNUM, data = d, qmatrix = q, deathexact = 4,
  covariates = ~ dage + cumrej, constraint = list(dage = rep(1, 7), cumrej = rep(1, 7)),
  control = list(fnscale = 4000, maxit = 1000))) # unscaled, its first step overflows
cat(t[["elapsed"]], sapply(hazard.msm(m), function(ratios) ratios[1, ]))
"""
WORK = "Fit two hazard ratios on the transplant panel"


def main() -> None:
    if not (records := public_data("data/msm_cav.csv")):
        return
    changes = {"attributes": {"dage": "dage", "cumrej": "cumrej"}}
    changes["components.patient.covariates"] = {"dage": "fit", "cumrej": "fit"}
    study = maintlab.load_study(CASES / "panel.yaml").with_changes(changes)
    ours = timed(lambda: maintlab.fit(study, records=records), 5)
    if not (printed := run_msm(MSM, records)):
        return row(WORK, f"{ours.warm:.3g} s; R's msm is not installed")
    seconds, *ratios = printed
    value, low, high = np.log(ratios).reshape(2, 3).T
    gap = float(np.max(np.abs(np.log(ours.answer.hazard_ratios["value"]) - value) / ((high - low) / 3.92)))
    versus(f"{WORK} (within {gap:.3f} standard errors)", ours, "msm", Timing(seconds, seconds, None), 10, gap <= 0.2)
