"""Log-normal lifetimes with no censoring, whose logs follow a normal linear model with answers in closed form."""

import numpy as np
import pandas as pd
from scipy import stats

import bayesurv as bsv

KNOWN = {"mu": 0.0, "sigma": 1.0}


def linear_table(rows, effects, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({name: rng.normal(size=rows) for name in effects})
    return table.assign(t=np.exp(table.to_numpy() @ list(effects.values()) + rng.normal(size=rows)))


def linear_model(right, table, **priors):
    return bsv.AcceleratedFailureTime(f"Surv(t) ~ {right}", table, baseline="lognormal", priors=KNOWN | priors)


def normal_posterior(table, mean, covariance):
    """The coefficients' mean and covariance under a normal prior, and the log density of the log times."""
    x, y = table.drop(columns="t").to_numpy(), np.log(table.t.to_numpy())
    posterior = np.linalg.inv(np.linalg.inv(covariance) + x.T @ x)
    evidence = stats.multivariate_normal(x @ mean, x @ covariance @ x.T + np.eye(len(x))).logpdf(y)
    return posterior @ (np.linalg.solve(covariance, mean) + x.T @ y), posterior, evidence


def draws_of(fit, name):
    values = fit._posterior.draws.variables[name]
    return values.reshape(-1, *values.shape[2:])
