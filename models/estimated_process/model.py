"""A Dirichlet prior around a Weibull, with the Weibull and the trust in it both estimated."""

import bayesurv as bsv


def build() -> bsv.ProportionalHazards:
    recurrences = bsv.datasets.load("colon").query("etype == 1")
    baseline = bsv.DirichletProcess(
        mean="weibull",
        concentration=bsv.Prior("LogNormal", mu=4.5, sigma=2.5),
        cuts=[90, 180, 270, 365, 545, 730, 1095, 1460, 1825, 2920],
    )
    priors = {
        "guess_shape": bsv.Prior("LogNormal", mu=0, sigma=1),
        "guess_scale": bsv.Prior("LogNormal", mu=8, sigma=1),
    }
    return bsv.ProportionalHazards("Surv(time, status) ~ 1", recurrences, baseline=baseline, priors=priors)
