"""A mixture, and a joint normal prior."""

import pandas as pd

import bayesurv as bsv


def build() -> bsv.Cox:
    recurrences = bsv.datasets.load("colon").query("etype == 1")
    mean = pd.Series({"rx[Lev]": -0.2, "rx[Lev+5FU]": -0.3})
    arms = bsv.Prior.multivariate_normal(mean, pd.DataFrame([[0.02, 0.015], [0.015, 0.02]], mean.index, mean.index))
    sex = bsv.Prior.mixture([bsv.Prior("Normal", mu=0, sigma=sd) for sd in (0.02, 0.5)], weights=[0.8, 0.2])
    return bsv.Cox("Surv(time, status) ~ rx + sex", recurrences, priors={"coef": {"rx": arms, "sex": sex}})
