"""Fine and Gray's model against cmprsk's crr."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv
from tests.weighted import R, table

MGUS = table("mgus2")
NEW = pd.DataFrame({"male": [0, 1], "age": [60, 80]})


def model(right="male + age", of="progression", rows=MGUS, **options):
    return bsv.FineGray(f"Surv(time, cause != 'censored') ~ {right}", rows, cause="cause", of=of, **options)


@pytest.fixture(scope="module")
def fit():
    return model().fit(random_seed=1)


@pytest.mark.parametrize(
    ("name", "options"), [("progression", {}), ("death", {"of": "death"}), ("by_sex", {"censoring_by": "male"})]
)
def test_the_maximum_is_that_of_crr(name, options):
    mle, r = model(**options).mle(), R["crr"][name]
    assert_allclose(mle.table.estimate, r["estimate"], rtol=1e-5)
    # With cengroup, crr follows an error in one group's censoring curve only into that group's own failures.
    assert_allclose(mle.table.se, r["se"], rtol=2e-3 if "censoring_by" in options else 1e-5)
    assert_allclose(mle.log_likelihood, r["log_likelihood"], rtol=1e-8)


def test_efrons_ties_give_the_figures_of_survivals_vignette():
    found = [model("male", of, ties="efron").mle().table.iloc[0, :2] for of in ("progression", "death")]
    # At a tie, its finegray() takes the failures out before it counts the censored, and crr does not.
    assert_allclose(found, [[-0.2290, 0.1858], [0.2335, 0.0683]], rtol=2e-3)


def test_the_posterior_and_its_incidence_agree_with_crr(fit):
    r, own = R["crr"]["progression"], fit.summary()
    assert_allclose(own["mean"] / r["se"], np.divide(r["estimate"], r["se"]), atol=0.15, rtol=0)
    assert_allclose(own["sd"], r["se"], rtol=0.06)
    found = fit.cumulative_incidence(NEW, [60, 120, 240]).summary()
    assert_allclose(found["median"], np.ravel(R["crr_incidence"]), rtol=0.03)
    assert set(fit.effects().measure) == {"subdistribution_hazard_ratio"}


def test_with_strata_alone_the_incidence_is_aalen_and_johansens():
    found = model("strata(sex)").fit(random_seed=1).cumulative_incidence({"sex": ["F", "M"]}, [60, 240]).summary()
    estimate = bsv.classical.aalen_johansen("Surv(time, cause != 'censored') ~ sex", MGUS, cause="cause").at([60, 240])
    estimate = estimate[estimate.cause == "progression"]
    assert_allclose(found["mean"], estimate.incidence, rtol=0.02)
    assert_allclose(found["sd"], estimate.se, rtol=0.06)


def test_without_censoring_it_is_cox_with_the_other_causes_never_failing():
    rows = MGUS[MGUS.cause != "censored"].assign(late=lambda x: x.time.where(x.cause == "progression", 1000))
    right = "age + varying(male, form='log') + strata(band)"
    cox = bsv.Cox(f"Surv(late, cause == 'progression') ~ {right} + cluster(id)", rows, ties="breslow")
    own = bsv.FineGray(f"Surv(time) ~ {right}", rows, cause="cause", of="progression")
    assert_allclose(own.mle().table, cox.mle().table, rtol=1e-4)


def test_counts_are_repeated_rows():
    rows = MGUS.assign(n=1 + MGUS.id % 3)
    repeated = model(rows=rows.loc[rows.index.repeat(rows.n)]).mle().table
    assert_allclose(model(rows=rows, weights="n").mle().table, repeated, rtol=1e-4)


def test_it_prints_draws_and_is_saved(fit, tmp_path):
    assert "860 of the censored failed from other causes" in repr(fit)
    assert "sandwich" in fit._repr_html_()
    assert "Aalen–Johansen" in fit.plot_incidence("male").get_title(loc="left")
    assert fit.contrast("male", "risk_difference", 120, draws=200).summary()["median"].item() < 0
    for data in (True, False):
        fit.save(tmp_path / "fit.nc", data=data)
        loaded = bsv.load_fit(tmp_path / "fit.nc")
        assert_allclose(loaded.cumulative_incidence(NEW, 120).draws, fit.cumulative_incidence(NEW, 120).draws)
        with pytest.raises(bsv.ModelError, match="fit CompetingRisks"):
            loaded.survival(NEW, 120)


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit: fit.median(NEW),
        lambda fit: fit.rmst(NEW, 100),
        lambda fit: fit.cumulative_incidence(NEW, 100, given=10),
        lambda fit: fit.contrast("male", "survival", 100),
        lambda fit: fit.concordance(),
        lambda fit: fit.plot_survival(),
        lambda fit: fit.report("never.html"),
        lambda fit: fit.loo(),
        lambda fit: fit.residuals("martingale"),
        lambda fit: fit.model.simulate(),
        lambda fit: bsv.CompetingRisks({"a": fit.model, "b": model(of="death")}),
        lambda fit: model("male + (1 | band)"),
        lambda fit: bsv.Copula(fit.model, "band"),
        lambda fit: bsv.FineGray("Surv(age, age + time, death) ~ male", MGUS, cause="cause", of="death"),
    ],
)
def test_what_needs_the_other_causes_is_refused(fit, ask):
    with pytest.raises(bsv.ModelError, match="FineGray"):
        ask(fit)


def test_the_cause_is_read_in_failures_alone():
    rows = MGUS.assign(failed=MGUS.cause != "censored", cause=MGUS.cause.replace("censored", None))
    bsv.FineGray("Surv(time, failed) ~ male", rows, cause="cause", of="death")
    with pytest.raises(bsv.DataError, match="of a failure is missing"):
        bsv.FineGray("Surv(time) ~ male", rows, cause="cause", of="death")
    with pytest.raises(bsv.DataError, match=r"No failure has cause = 1\. Their causes are"):
        model(of=1)
    with pytest.raises(bsv.DataError, match="must be a failure from any cause"):
        bsv.FineGray("Surv(time, cause == 'death') ~ male", MGUS, cause="cause", of="death")
