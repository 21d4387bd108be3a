"""Maximum likelihood and the posterior, against R's recorded answers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.recorded import answers, parametric_model

FITS = answers("parametric")["fits"]
every_fit = pytest.mark.parametrize("r", FITS, ids=lambda r: f"{r['data']}-{r['model']}-{r['baseline']}")


@every_fit
def test_maximum_likelihood(r):
    mle = parametric_model(r["data"], r["model"], r["baseline"]).mle()
    assert list(mle.table.index) == list(r["estimate"])
    assert_allclose(mle.log_likelihood, r["log_likelihood"], atol=1e-4, rtol=0)
    assert_allclose(mle.table["estimate"], list(r["estimate"].values()), rtol=5e-5)
    assert_allclose(mle.table["se"], list(r["se"].values()), rtol=5e-5 if r["engine"] == "survreg" else 1e-2)


@every_fit
def test_posterior(r):
    fit = parametric_model(r["data"], r["model"], r["baseline"]).fit(random_seed=1)
    summary, estimate, se = fit.summary(), pd.Series(r["estimate"]), pd.Series(r["se"])
    coefficients = summary.index.str.startswith("coef[")
    assert (np.abs(summary["mean"] - estimate) < 0.3 * se)[coefficients].all()
    assert (np.abs(summary["sd"] / se - 1) < 0.15)[coefficients].all()
    assert ((summary["lower"] < estimate) & (estimate < summary["upper"])).all()
