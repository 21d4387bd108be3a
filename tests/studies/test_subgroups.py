from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesurv as bsv
from tests.linear import linear_model

VETERAN = bsv.datasets.load("veteran")
COX = bsv.Cox("Surv(time, status) ~ trt + karno", VETERAN)
WEIBULL = partial(bsv.AcceleratedFailureTime, data=VETERAN)


def test_without_shrinkage_the_effects_are_those_of_an_interaction():
    table = bsv.subgroups(COX, "trt", by=["celltype", "age"], shrink=False, random_seed=1)
    mle = bsv.Cox("Surv(time, status) ~ karno + celltype + celltype:trt", VETERAN).mle().table.tail(4)
    own = table.query("variable == 'celltype'")
    assert (abs(np.log(own["median"].to_numpy()) - mle.estimate) < 0.25 * mle.se).all()
    assert_allclose(np.log(own.upper / own.lower) / 3.92, mle.se, rtol=0.1)
    assert own.events.tolist() == VETERAN.groupby("celltype", observed=True).status.sum().tolist()
    assert table.query("variable == 'age'").rows.sum() == len(VETERAN)
    ax = table.plot(labels={"celltype": "Cell type"})
    assert [label.get_text().strip() for label in ax.get_yticklabels()[:2]] == ["Cell type", "squamous"]
    assert "31/35" in [text.get_text() for text in ax.texts]
    assert list(table.table().numbers["prob_benefit"]) == list(1 - table["prob_positive"])


def test_shrinkage_matches_the_normal_hierarchical_model():
    """Each level's difference of means is normal about its effect, and the effects about a mean with a wide prior."""
    rng, level, treated = np.random.default_rng(0), np.repeat(np.arange(4), 40), np.resize([0, 1], 160)
    logs = treated * np.array([-0.6, 0, 0.2, 0.8])[level] + rng.normal(size=160)
    data = pd.DataFrame({"t": np.exp(logs), "trt": treated, "level": level})
    model = linear_model("trt", data, mu=bsv.Prior("Normal", mu=0, sigma=10, centred=True))
    table = bsv.subgroups(model, "trt", "level", random_seed=1)
    differences, variance = np.diff(logs.reshape(4, 20, 2).mean(axis=1)).ravel(), 0.1
    sds = np.linspace(0.001, 3, 1000)[:, None]
    total, spread = sds**2 + variance, differences - differences.mean()
    weights = special.softmax(
        stats.norm.logpdf(sds, 0, 0.5) - 1.5 * np.log(total) - spread @ spread / total / 2
    ).ravel()
    kept = sds**2 / total
    means, errors = differences.mean() + kept * spread, np.sqrt(variance * (kept + (1 - kept) / 4))
    for column, p in (("lower", 0.025), ("median", 0.5), ("upper", 0.975)):
        shares = weights @ stats.norm.cdf(np.log(table[column].to_numpy()), means, errors)
        assert_allclose(shares, p, atol=4 * np.sqrt(p * (1 - p) / 1000))


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (COX, ("treatment", "age"), "treatment"),
        (COX, ("trt", "cell"), "Did you mean 'celltype'"),
        (COX, ("trt", "trt"), "does not vary within any subgroup"),
        (COX, ("trt", []), "one or more"),
        (COX, ("trt", "age", "yes"), "shrink must be"),
        (bsv.Cox("Surv(time, status) ~ trt * karno", VETERAN), ("trt", "age"), "more than one number"),
        (bsv.Cox("Surv(time, status) ~ trt + s(age, by=trt)", VETERAN), ("trt", "prior"), "more than one number"),
        (WEIBULL("Surv(time, status) ~ trt", ancillary={"shape": "~ trt"}), ("trt", "age"), "more than one number"),
        (COX, ("trt", "time"), "part of the outcome"),
        (VETERAN, ("trt", "age"), "takes one model"),
    ],
)
def test_what_has_no_meaning_is_refused(model, arguments, message):
    with pytest.raises(bsv.BayesurvError, match=message):
        bsv.subgroups(model, *arguments)


def test_the_models_own_priors_hold(lung_fit, lung):
    """So much is known from the earlier fit that ten more rows leave the overall effect where it was."""
    model = bsv.ProportionalHazards(
        lung_fit.model.formula,
        lung.tail(10).assign(half=[0, 1] * 5, status=2),
        baseline="weibull",
        priors=lung_fit.as_priors(),
    )
    table = bsv.subgroups(model, "age", "half", shrink=False, random_seed=1)
    earlier = lung_fit.summary().loc["coef[age]"]
    assert abs(np.log(table.attrs["overall"]["age"]) - earlier["median"]) < earlier.sd / 2
