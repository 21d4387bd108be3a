"""The estimators, on published figures and on tables small enough for paper."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import bayesurv as bsv
from bayesurv import classical
from tests.support import rows

ONE = "Surv(time, event) ~ 1"


def sample(times, events):
    return pd.DataFrame({"time": times, "event": events})


def test_gehans_treated_arm(gehan):
    table = classical.kaplan_meier("Surv(time, cens) ~ treat", gehan, interval="likelihood-ratio").table
    table = table.query("group == '6-MP' and events > 0")
    assert list(table.time) == [6, 7, 10, 13, 16, 22, 23]
    assert_allclose(table.survival, [0.8571, 0.8067, 0.7529, 0.6902, 0.6275, 0.5378, 0.4482], atol=5e-5)
    expected = [[0.0764, 0.6701, 0.9624], [0.1346, 0.2030, 0.6958]]
    assert_allclose(table[["se", "lower", "upper"]].iloc[[0, -1]], expected, atol=5e-5)


def test_without_censoring_the_likelihood_ratio_interval_is_the_binomial_one():
    table = classical.kaplan_meier(ONE, sample(np.arange(1, 201), 1), interval="likelihood-ratio").table
    alive = 200 - table.time[:-1]
    for bound in (table.lower[:-1], table.upper[:-1]):
        deviance = alive * np.log(alive / 200 / bound) + (200 - alive) * np.log((200 - alive) / 200 / (1 - bound))
        assert_allclose(2 * deviance, 1.959963984540**2, rtol=1e-7)
    assert_allclose(table.iloc[-1][["lower", "upper"]].astype(float), [0, -np.expm1(-(1.959963984540**2) / 400)])


def test_a_risk_set_that_grows_empties_and_refills():
    table = rows("entry time event", (0, 2, 1), (1, 3, 1), (6, 8, 1), (6, 9, 0), (7, 10, 1))
    with pytest.warns(bsv.DataWarning, match=r"Nobody is at risk on \(3, 6\]"):
        estimate = classical.kaplan_meier("Surv(entry, time, event) ~ 1", table)
    assert list(estimate.at([7.5, 0.5, 1.5, 5]).at_risk) == [3, 1, 2, 0]
    assert list(estimate.at([2, 3, 8, 20]).survival) == [0.5, 0, 0, 0]
    assert estimate.table.notna().all(axis=None)
    assert_allclose(estimate.at(8, given=6).survival, 2 / 3)
    assert_allclose(classical.turnbull("Surv(entry, time, event) ~ 1", table, given=6).at(8).survival, 2 / 3)
    with pytest.raises(bsv.DataError, match="not before"):
        classical.kaplan_meier("Surv(entry, time, event) ~ 1", table.assign(entry=2))


def test_times_of_zero():
    table = sample([0, 3, 5, 2, 4, 7], [1, 1, 0, 1, 1, 1]).assign(arm=list("AAABBB"))
    for estimator in (classical.kaplan_meier, classical.turnbull):
        assert_allclose(estimator(ONE, table).at(0).survival, 5 / 6)
    assert_allclose(classical.logrank_test("Surv(time, event) ~ arm", table).statistic, 0.073903, atol=5e-7)


def test_the_restricted_mean_has_the_error_of_a_mean_and_stops_with_follow_up():
    table = sample([2, 4, 5, 7, 10], [1, 1, 0, 1, 0])
    estimate = classical.kaplan_meier(ONE, table)
    assert_allclose(estimate.rmst(8)[["estimate", "se"]], [[5.7, 1.047378]], atol=5e-7)
    assert_allclose(estimate.rmst(8, given=3).estimate, (0.8 + 3 * 0.6 + 0.3) / 0.8)
    with pytest.raises(bsv.ModelError, match="last follow-up, 10"):
        estimate.rmst(20)
    assert_allclose([estimate.at(11, extend=extend).survival[0] for extend in (False, True)], [np.nan, 0.3])
    both = pd.concat([table.assign(arm="a"), sample([1, 3], 1).assign(arm="b")])
    difference = classical.kaplan_meier("Surv(time, event) ~ arm", both).rmst_difference(8).iloc[0]
    assert (difference.group, difference.reference) == ("b", "a")
    assert_allclose([difference.estimate, difference.se], [2 - 5.7, np.sqrt(1.047378**2 + 0.5)], rtol=1e-6)


@pytest.mark.parametrize(("events", "median"), [([1, 0, 0, 0], np.inf), ([1, 1, 1, 1], 6), ([0, 0, 0, 0], np.inf)])
def test_a_median_never_reached(events, median):
    assert classical.kaplan_meier(ONE, sample([2, 4, 8, 10], events)).median().estimate[0] == median


def test_status_codes_are_never_guessed():
    table = sample([1, 2, 3, 4], [2, 1, 2, 1])
    assert classical.kaplan_meier("Surv(time, event == 2) ~ 1", table).at(3).survival[0] == 0.375
    for formula in (ONE, "Surv(time, event == 3) ~ 1"):
        with pytest.raises(bsv.DataError, match="1, 2"):
            classical.kaplan_meier(formula, table)


def test_empty_life_table_intervals():
    estimate = classical.life_table(ONE, sample([1, 2, 3, 11, 12, 13], [1, 0, 1, 1, 0, 1]), breaks=range(0, 30, 5))
    table, q = estimate.table, 2 / 5.5
    assert list(table.entering) == [6, 3, 3, 0, 0]
    assert_allclose(table.survival, [0.636364, 0.636364, 0.127273, np.nan, np.nan], atol=5e-7)
    assert_allclose(table.hazard, [2 / (5 * 4.5), 0, 2 / (5 * 1.5), np.nan, np.nan])
    # Gehan's formulas for the first interval, and for the density in the third, where q = 0.8 among 2.5.
    assert_allclose(table.se[0], np.sqrt(q * (1 - q) / 5.5))
    assert_allclose(table.hazard_se[0], table.hazard[0] * np.sqrt((1 - (table.hazard[0] * 2.5) ** 2) / 2))
    assert_allclose(table.density_se[2], (1 - q) * 0.8 / 5 * np.sqrt(q / (5.5 * (1 - q)) + 0.2 / 2))
    assert_allclose(estimate.at([0, 2.5, 15, 16]).survival, [1, 1 - q / 2, 0.2 * (1 - q), np.nan])
    assert_allclose(estimate.at([5, 10, 15]).se, table.se[:3])
    assert_allclose(estimate.median().estimate, 10 + 5 * (0.5 - q) / (0.8 * (1 - q)))
    counted = classical.life_table_from_counts(range(0, 30, 5), [2, 0, 2, 0, 0], [1, 0, 1, 0, 0])
    pd.testing.assert_frame_equal(counted.table, table)


def test_a_life_table_with_late_entry_intervals_and_an_open_end():
    table = rows(
        "entry lower upper n", (0, 0, 2, 2), (0, 2, np.inf, 6), (1, 2, 4, 2), (2, 5, 5, 1), (4.5, 9, np.inf, 2)
    )
    result = classical.life_table(
        "Interval(lower, upper, entry=entry) ~ 1", table, breaks=[0, 2, 4, np.inf], weights="n"
    )
    assert list(result.table.exposed) == [8 + 1, 8 - 5 / 2, 1 + 1 - 1]  # the row that enters at 2 continues another
    assert_allclose(result.table.survival[:2], [7 / 9, 7 / 9 * 3.5 / 5.5])
    assert np.isnan(result.table.hazard[2])


@pytest.mark.parametrize("weighting", ["equal", "variance", "exposure"])
@pytest.mark.parametrize(
    ("family", "truth", "hazard"),
    [
        ("exponential", [0.1], lambda t: 0.1 + 0 * t),
        ("linear_hazard", [0.05, 0.02], lambda t: 0.05 + 0.02 * t),
        ("weibull", [1.6, 7], lambda t: 1.6 / 7 * (t / 7) ** 0.6),
        ("gompertz", [0.2, 0.03], lambda t: 0.03 * np.exp(0.2 * t)),
    ],
)
def test_least_squares_finds_a_hazard_that_the_table_has_exactly(family, truth, hazard, weighting):
    h = hazard(np.arange(8) + 0.5)
    alive = 1e12 * np.cumprod(np.append(1, (1 - h / 2) / (1 + h / 2)))
    fits = classical.life_table_from_counts(range(9), np.round(-np.diff(alive)), entering=10**12).fit(None, weighting)
    assert_allclose(fits.query("family == @family").estimate, truth, rtol=1e-7)


def test_least_squares_weights_and_errors():
    table = classical.life_table_from_counts([0, 1, 3], [10, 30], entering=100)
    h, variance = table.table.hazard, table.table.hazard_se**2
    for weighting, w in (("equal", [1, 1]), ("variance", 1 / variance), ("exposure", [100, 180])):
        fit, w = table.fit("exponential", weighting).iloc[0], np.divide(w, np.sum(w))
        assert_allclose([fit.estimate, fit.se], [w @ h, np.sqrt(w**2 @ variance)])
        failing = np.log(-np.expm1(-fit.estimate * np.array([1, 2])))
        assert_allclose(fit.log_likelihood, failing @ [10, 30] - fit.estimate * (90 + 2 * 60))


def test_the_kernel_hazard_by_hand():
    # Jumps 1/4 at 4 and 1/3 at 5.5; K(u) = 0.75(1 − u²) at u = −0.5 and 0.25, over a bandwidth of 2.
    line = classical.kernel_hazard(ONE, sample([4, 5.5, 8, 10], [1, 1, 0, 0]), bandwidth=2).at([5, 11])
    terms = np.array([0.5625 / 4, 0.703125 / 3]) / 2
    assert_allclose(line[["hazard", "se"]], [[terms.sum(), np.hypot(*terms)], [np.nan, np.nan]])


@pytest.mark.parametrize("kernel", ["epanechnikov", "gaussian"])
def test_boundary_kernels_have_no_bias_for_a_straight_hazard(kernel):
    times = np.sqrt(1 - 2 * np.log((np.arange(20_000) + 0.5) / 20_000)) - 1  # quantiles for h = 1 + t
    table, t = sample(np.minimum(times, 1), times < 1), np.array([0, 0.1, 0.5, 1])
    assert_allclose(classical.kernel_hazard(ONE, table, kernel=kernel, bandwidth=0.3).at(t).hazard, 1 + t, rtol=2e-3)
    grouped = classical.life_table(ONE, table, breaks=np.linspace(0, 1, 51)).smooth(0.3, kernel)
    assert_allclose(grouped.at(t).hazard, 1 + t, rtol=5e-3)
    smooth = classical.kernel_hazard(ONE, table, kernel=kernel).table
    assert_allclose(integrate.trapezoid(smooth.hazard, smooth.time), 1.5, rtol=2e-3)


def pairs(*records):
    table = rows("time event", *(member for record in records for member in (record[:2], record[2:])))
    return table.assign(id=table.index // 2, side=np.tile(["a", "b"], len(records)))


def test_the_bivariate_estimate():
    times = np.random.default_rng(0).integers(1, 7, (40, 2)).cumsum(axis=1)
    whole = classical.bivariate_survival(ONE, pairs(*[(s, 1, t, 1) for s, t in times]), pair="id", margin="side").table
    assert_allclose(
        whole.survival, (times > whole[["first", "second"]].to_numpy()[:, None]).all(axis=2).mean(axis=1), atol=1e-14
    )
    # S1(1) = 3/4 and S2(1) = 2/3. Three pairs are at risk at (1, 1), and one fails in both: 3·2/(2·2).
    table = pairs((1, 1, 1, 1), (2, 0, 2, 1), (3, 1, 3, 0), (2, 0, 0.5, 0))
    estimate = classical.bivariate_survival(ONE, table, pair="id", margin="side")
    assert_allclose(estimate.at([0, 1], [0, 1]).survival, [1, 2 / 3, 3 / 4, 3 / 4 * 2 / 3 * 1.5])


def every_result(table, **options):
    formula, paired = "Surv(futime, status) ~ type", {"pair": "id", "margin": "trt"}
    for function, more in [
        (classical.kaplan_meier, {}),
        (classical.nelson_aalen, {}),
        (classical.aalen_johansen, {"cause": "eye"}),
        (classical.turnbull, {}),
        (classical.life_table, {"breaks": range(0, 70, 10)}),
        (classical.kernel_hazard, {}),
        (classical.bivariate_survival, paired),
        (classical.kendall_tau, paired),
        *((classical.logrank_test, {"weighting": w}) for w in ("logrank", "gehan", "tarone_ware", "peto", "efron")),
        (classical.cox_f_test, {}),
        (classical.proportional_causes_test, {"cause": "eye"}),
        (classical.exponentiality_test, {}),
        (classical.standardized_mortality_ratio, {"rate": 0.01}),
    ]:
        yield function(formula, table, **more, **options)
    yield classical.matched_pairs_test("Surv(futime, status) ~ trt", table, pair="id", **options)


def test_weights_equal_repeated_rows_in_any_order_and_any_dtype():
    table = bsv.datasets.load("retinopathy").assign(n=lambda t: t.id % 3)
    copies = pd.concat([table[table.n > k].assign(id=table.id + 10_000 * k) for k in range(2)])
    copies = copies.sample(frac=1, random_state=0).convert_dtypes(dtype_backend="pyarrow")
    before = table.copy()
    for weighted, repeated in zip(every_result(table, weights="n"), every_result(copies), strict=True):
        if weighted.table is not None:
            pd.testing.assert_frame_equal(weighted.table, repeated.table, rtol=1e-7)
        assert_allclose(getattr(weighted, "statistic", 0), getattr(repeated, "statistic", 0))
    pd.testing.assert_frame_equal(table, before)


def test_results_print_and_plot_with_labels_as_text():
    table = bsv.datasets.load("retinopathy")
    table["type"] = table.type.cat.rename_categories(["<b>$a_$", "_adult"])
    for result in every_result(table):
        assert "<b>$" not in result._repr_html_()
        assert len(repr(result)) > 40
        if hasattr(result, "plot"):
            result.plot().figure.canvas.draw()
            plt.close("all")
    estimate = classical.kaplan_meier("Surv(futime, status) ~ type", table)
    ax = estimate.plot(summary=False)
    assert [text.get_text() for text in ax.get_legend().texts] == [r"<b>\$a_\$", "_adult"]
    assert_allclose(ax.lines[0].get_ydata()[1:], estimate.table.query("group != '_adult'").survival)
    assert {"228", "166"} <= {text.get_text() for text in ax.texts}
    plt.close("all")


def test_groups_are_labelled_by_their_values(lung):
    def labels(right):
        return list(classical.kaplan_meier(f"Surv(time, status == 2) ~ {right}", lung).median().group)

    assert labels("1") == ["all"]
    assert labels("sex") == labels("strata(sex)") == labels("C(sex, reference=2)")[::-1] == [1, 2]
    assert labels("sex + I(age > 60)")[1] == "sex=1, I(age > 60)=True"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: classical.kaplan_meier("Interval(time, time + 1) ~ 1", t), r"Use turnbull\(\)"),
        (lambda t: classical.nelson_aalen("Surv(time, observed_by=time + 1) ~ 1", t), "right truncation"),
        (lambda t: classical.kaplan_meier("Surv(time) ~ `ph.ecog`", t), "missing='drop'"),
        (lambda t: classical.kaplan_meier("Surv(time - 10) ~ 1", t), "negative"),
        (lambda t: classical.kaplan_meier("Surv(time) ~ offset(age)", t), "no offset"),
        (lambda t: classical.kaplan_meier("Surv(time) ~ bs(age, df=4)", t), "single columns"),
        (lambda t: classical.kaplan_meier("Surv(time) ~ 1", t, interval="loglog"), "Did you mean 'log-log'"),
        (lambda t: classical.kaplan_meier("Surv(time) ~ sex", t).at(5, given=1000), "ends at 965 in 'sex=2'"),
        (lambda t: classical.kaplan_meier("Surv(time) ~ 1", t).quantile(50), "from 0 to 1"),
        (lambda t: classical.aalen_johansen("Surv(time) ~ 1", t, cause="inst"), "cause 'inst' of a failure is missing"),
        (lambda t: classical.life_table("Surv(time) ~ 1", t, breaks=[0, 9, 5]), "increasing"),
        (lambda t: classical.life_table("Interval(time, time + 9) ~ 1", t, breaks=[0, 10, 2000]), "spans a break"),
        (lambda t: classical.life_table_from_counts([0, 1, 2], [1, 2, 3]), "each of the 2 intervals"),
        (lambda t: classical.life_table_from_counts([0, 1], [5], entering=3), "at least 5"),
        (lambda t: classical.bivariate_survival("Surv(time) ~ 1", t, pair="age", margin="sex"), "one row for each"),
    ],
)
def test_bad_requests(lung, call, message):
    with pytest.raises(bsv.BayesurvError, match=message):
        call(lung)
