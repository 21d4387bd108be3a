"""Fitted joint models: published figures, simulated truths, checks and files."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesurv as bsv
from validation import catalogue
from validation.cohorts import FORMULA, TRUTH, carried_forward, cohort

SUBJECTS, VISITS = cohort(250)
HISTORY = VISITS[VISITS["id"] == 1]


def joint(subjects=SUBJECTS, visits=VISITS, formula=FORMULA, baseline="weibull", **options):
    survival = bsv.ProportionalHazards("Surv(entry, time, event) ~ x", subjects, baseline=baseline)
    return bsv.JointModel(survival, formula, visits, time="t", subject="id", **options)


def errors(fit, truth=TRUTH):
    table = fit.summary().loc[list(truth)]
    return ((table["mean"] - pd.Series(truth)) / table["sd"]).abs()


@pytest.fixture(scope="module")
def fit():
    return joint().fit(random_seed=1)


@pytest.mark.slow
def test_the_fit_that_jm_published():
    assert errors(catalogue.build("joint").fit(random_seed=1), {"association[log(bili)]": 1.240}).max() < 0.5


@pytest.mark.slow
def test_the_fit_that_jmbayes2_published():
    visits = bsv.datasets.load("pbcseq").eval("year = day / 365.24\nyears = futime / 365.24")
    survival = bsv.ProportionalHazards("Surv(years, status > 0) ~ sex", visits.drop_duplicates("id"))
    model = bsv.JointModel(survival, "log(bili) ~ year * sex + (year | id)", visits, time="year", subject="id")
    published = {"sigma": 0.3465, "frailty_sd": 1.003, "slope_sd[id, year]": 0.183, "correlation[id, 1, year]": 0.40}
    published = {f"log(bili)::{name}": x for name, x in published.items()} | {"association[log(bili)]": 1.243}
    found = model.fit(random_seed=1)
    assert errors(found, published).max() < 0.5


def test_the_truth_is_found_where_the_last_value_misses_it(fit):
    assert fit.diagnostics().ok
    assert errors(fit).max() < 3
    naive = bsv.Cox("Surv(t, stop, event) ~ x + y", carried_forward(SUBJECTS, VISITS)).mle().table.loc["coef[y]"]
    assert naive.estimate + 3 * naive.se < TRUTH["association[y]"]


@pytest.mark.slow
def test_sampled_effects_give_the_posterior_of_integrated_ones(fit):
    ours, theirs = fit.summary(), joint().fit(engine="hmc", random_seed=1).summary()
    assert fit.engine == "laplace_mcmc"
    assert (((ours["mean"] - theirs["mean"]) / theirs["sd"]).abs() < 0.15).all()
    assert_allclose(ours["sd"], theirs["sd"], rtol=0.12)


@pytest.mark.slow
def test_a_large_cohort_has_its_mode_found_and_its_integral_corrected():
    large = joint(*cohort(1000)).fit(engine="laplace_mcmc", random_seed=1)
    assert large.quadrature_error() < bsv.JointFit(large.model, large._posterior.draws).quadrature_error() / 3
    assert errors(large).max() < 3


@pytest.mark.slow
def test_late_entrants_are_a_selection():
    assert errors(joint(*cohort(600, latest_entry=4)).fit(random_seed=1)).max() < 3


@pytest.mark.slow
def test_student_and_binary_markers_are_sampled():
    subjects, visits = cohort(100)
    rng = np.random.default_rng(0)
    odds = rng.normal(0, 1.5, 100)[visits["id"]] + 0.2 * visits["t"]
    visits = visits.assign(ill=rng.logistic(size=len(visits)) < odds)
    model = joint(subjects, visits, [FORMULA, "ill ~ t + (1 | id)"], family={"y": "student_t", "ill": "binary"})
    found = model.fit(draws=500, random_seed=1)
    truth = TRUTH | {"association[ill]": 0, "ill::coef[t]": 0.2, "ill::frailty_sd": 1.5}
    # The errors are normal, and a t distribution's scale is less than its SD. So it is the SD that must be right.
    true_sd, draws = truth.pop("y::sigma"), found.idata.posterior
    sd = (draws["y::sigma"] * np.sqrt(draws["y::nu"] / (draws["y::nu"] - 2))).to_numpy()
    assert abs(sd.mean() - true_sd) < 3 * sd.std()
    assert errors(found, truth).max() < 3
    assert not found.predictive_check(random_seed=0).misfits


def test_too_few_nodes_are_found_out(fit):
    coarse = bsv.JointFit(joint(nodes=2), fit._posterior.draws)
    assert fit.quadrature_error() < 0.1
    assert not coarse.diagnostics().ok
    assert "nodes=4" in repr(coarse.diagnostics())


def test_the_predictive_check_passes_the_truth_and_finds_outliers_and_bends(fit):
    assert not fit.predictive_check(60, random_seed=0).misfits
    spoilt = VISITS.assign(y=VISITS.y + 5 * (np.arange(len(VISITS)) % 40 == 0) + 0.06 * (VISITS.t - 3) ** 2)
    misfits = bsv.JointFit(joint(visits=spoilt), fit._posterior.draws).predictive_check(60, random_seed=0).misfits
    assert {"errors of y: excess kurtosis", "errors of y: curvature in time"} <= set(misfits)


def test_residuals(fit):
    table = fit.residuals()
    assert table.index.equals(VISITS.index)
    assert_array_equal(table[["subject", "time", "observed"]], VISITS)
    assert 0.8 < table["standardised"].std() < 1  # each subject's own path takes up some of its errors
    assert abs(fit.residuals("martingale").sum()) < 0.3 * np.sqrt(SUBJECTS["event"].sum())


def test_leaving_out_costs_about_as_much_as_there_are_parameters(fit):
    left_out = fit.loo(300)
    assert list(left_out.pointwise.index) == list(SUBJECTS["id"])
    assert_allclose(left_out.p, len(fit.summary()), rtol=0.35)


def test_accuracy_on_held_out_subjects(fit):
    """Nobody is censored before 4, so the scores are a plain mean and a share of pairs."""
    subjects, visits = cohort(120, seed=1)
    (line,) = fit.accuracy(2, 1.9, subjects, history=visits, draws=30).itertuples()
    alive = subjects[subjects["time"] > 2]
    risk = fit.cumulative_incidence(alive, 3.9, history=visits, given=2, draws=30).summary()["mean"].to_numpy()
    failed = (alive["time"] <= 3.9).to_numpy()
    assert (line.at_risk, line.events) == (len(alive), failed.sum())
    assert_allclose(
        [line.brier, line.auc], [((failed - risk) ** 2).mean(), (risk[failed, None] > risk[~failed]).mean()]
    )
    assert line.auc > 0.7
    assert line.skill > 0


def test_histories(fit):
    def survival(data=None, **options):
        return fit.survival(data, 9.5, draws=50, **options).draws.to_numpy()

    usual = survival(history=HISTORY)
    assert_array_equal(survival({"x": 1}, history=HISTORY.drop(columns="id").iloc[::-1]), usual)
    assert_array_equal(survival(history=HISTORY.assign(id=999, x=1)), usual)
    assert_array_equal(survival(history=HISTORY, given=1), survival(history=HISTORY.query("t <= 1")))
    with pytest.warns(bsv.DataWarning, match="lacks 'x'.*visits of 1 are not that subject's"):
        assert survival(history=HISTORY.assign(y=HISTORY.y + 1)).mean() < usual.mean()
    for options, message in [
        ({"history": HISTORY.assign(id=999)}, "'x'"),
        ({"history": HISTORY.assign(t=365 * HISTORY.t, x=1)}, "unit of the fitted visits"),
        ({"history": HISTORY.drop(columns="y")}, "no measurements"),
        ({"data": {"id": 5, "x": 0}, "history": HISTORY}, "Make 'id' match"),
        ({"data": {"x": 0}, "history": VISITS}, "both need the column 'id'"),
        ({"frailty": "typical"}, "take history="),
    ]:
        with pytest.raises(bsv.BayesurvError, match=message):
            survival(**options)
    with pytest.raises(bsv.ModelError, match="Use accuracy"):
        fit.brier_score(5)


@pytest.mark.both_stacks
def test_files(fit, tmp_path):
    fit.save(tmp_path / "whole.nc")
    fit.save(tmp_path / "bare.nc", data=False)
    whole, bare = bsv.load_fit(tmp_path / "whole.nc"), bsv.load_fit(tmp_path / "bare.nc")
    options = {"history": HISTORY.assign(x=1), "times": 9.5, "draws": 50}
    for loaded in (whole, bare, pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
        assert_array_equal(loaded.survival(**options).draws, fit.survival(**options).draws)
    assert (repr(whole), repr(whole.model)) == (repr(fit), repr(fit.model))
    assert "left out" in repr(bare)
    assert HISTORY.y.to_numpy().tobytes() in (tmp_path / "whole.nc").read_bytes()
    assert HISTORY.y.to_numpy().tobytes() not in (tmp_path / "bare.nc").read_bytes()
    with pytest.raises(bsv.ModelError, match="saved without its data"):
        bare.residuals()
    assert_allclose(fit.model.from_idata(fit.idata).summary()["mean"], fit.summary()["mean"])


@pytest.mark.parametrize("causes", [0, 2])
def test_files_of_markers_alone_and_of_competing_causes(causes, tmp_path):
    each = {f"c{k}": bsv.ProportionalHazards(f"Surv(time, event & (x == {k})) ~ 1", SUBJECTS) for k in range(causes)}
    model = bsv.JointModel(bsv.CompetingRisks(each) if each else None, FORMULA, VISITS, time="t", subject="id")
    (prior := model.sample_prior(10, 0)).save(tmp_path / "fit.nc")
    loaded = bsv.load_fit(tmp_path / "fit.nc")
    assert repr(loaded) == repr(prior)
    assert_array_equal(loaded.marker(history=HISTORY).draws, prior.marker(history=HISTORY).draws)


def test_the_figure_the_report_and_the_notebook(tmp_path, fit):
    name = "<b>y"
    model = joint(visits=VISITS.rename(columns={"y": name}), formula=FORMULA.replace("y", f"`{name}`"))
    few = fit._posterior.take(np.arange(40)).draws
    variables = {key.replace("y::", f"{name}::"): x for key, x in few.variables.items()}
    renamed = bsv.JointFit(model, type(few)(variables, engine=few.engine, seed=1))
    renamed.report(tmp_path / "report.html")
    for page in ((tmp_path / "report.html").read_text(), renamed._repr_html_(), model._repr_html_()):
        assert "&lt;b&gt;y" in page
        assert name not in page
        assert "could not" not in page
    ax = renamed.plot_dynamic(HISTORY.rename(columns={"y": name}), landmarks=[0, 1])
    assert [len(panel.lines[1].get_xdata()) for panel in ax.figure.axes[:2]] == [1, 2]
    plt.close(ax.figure)


def test_a_history_says_when_it_ends_and_is_doubted_in_another_unit(fit):
    assert f"survival to time {HISTORY.t.max():.4g}," in repr(fit.survival(history=HISTORY, times=9.5, draws=50))
    with pytest.warns(bsv.DataWarning, match="history of 1 has y at about .* Check its unit"):
        fit.marker(history=HISTORY.assign(y=HISTORY.y + 20, x=1), times=1, draws=50)


@pytest.mark.filterwarnings("ignore:Pareto k is above")  # each of so few subjects has a say
def test_joint_fits_are_ranked():
    subjects, visits = cohort(40)
    formulas = {"slopes": FORMULA, "level": "y ~ 1 + (1 | id)", "doubled": "I(2 * y) ~ 1 + (1 | id)"}
    each = {name: bsv.JointModel(None, x, visits, time="t", subject="id") for name, x in formulas.items()}
    fits = {name: model.fit(400, random_seed=1) for name, model in each.items()}
    ranking = bsv.compare({name: fits[name] for name in ("level", "slopes")})
    assert ranking.table.index[0] == "slopes"  # as the cohort was simulated
    assert ranking.table.difference["level"] < -2 * ranking.table.difference_se["level"]
    with pytest.raises(bsv.DataError, match="different markers, visits or scales"):
        bsv.compare(fits)
    with pytest.raises(bsv.ModelError, match="that of 'plain' does not"):
        bsv.compare({"joint": fits["level"], "plain": bsv.Cox("Surv(time, event) ~ x", subjects).sample_prior(10)})
