"""The table of effects: its lines, its rounding, its formats and its forest plot."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bayesurv as bsv
from bayesurv.numerics.rounding import interval_text, probability_text
from tests.recorded import mgus2
from tests.support import fit_at, plausible_fit

MYELOID, LUNG = bsv.datasets.load("myeloid"), bsv.datasets.load("lung")
ESTIMATE = "Hazard ratio (95% interval)"


def weibull(formula, table=MYELOID, builder=bsv.ProportionalHazards, **options):
    return plausible_fit(builder(formula, table, baseline="weibull", **options), count=500)


@pytest.fixture(scope="module")
def fit():
    return bsv.Cox("Surv(futime, death) ~ trt + flt3", MYELOID).fit(random_seed=1)


def test_it_has_references_counts_labels_and_the_effects_numbers(fit):
    table = fit.table({"trt": "Treatment", "trt[B]": "New drug", "flt3": {"C": "High"}})
    assert isinstance(table, pd.DataFrame)
    assert list(table["Variable"]) == ["Treatment"] * 2 + ["flt3"] * 3
    assert list(table["Level"]) == ["A", "New drug", "A", "B", "High"]
    counts = pd.concat([MYELOID.groupby(name).death.agg(["size", "sum"]) for name in ("trt", "flt3")])
    assert table[["Rows", "Events"]].astype(int).to_numpy().tolist() == counts.to_numpy().tolist()
    effect = fit.effects().loc["trt[B]"]
    assert table.loc["trt[B]", ESTIMATE] == "{:.2f} ({:.2f}, {:.2f})".format(*effect[["median", "lower", "upper"]])
    assert table.loc["trt[A]", ESTIMATE] == "1 (reference)"
    assert table.numbers.loc["trt[B]", "prob_benefit"] == pytest.approx(1 - effect["prob_positive"])
    assert table.loc["flt3[C]", "Probability of benefit"] == "< 0.001"  # coxph has z = 4.9
    assert fit.table(benefit="sooner").loc["flt3[C]", "Probability of benefit"] == "> 0.999"


def test_a_longer_life_is_the_benefit_whichever_way_the_ratio_points():
    for builder in (bsv.AcceleratedFailureTime, bsv.ProportionalOdds):
        table = builder("Surv(time, status == 2) ~ sex", LUNG, baseline="weibull").fit(random_seed=1).table()
        assert list(table["Level"]) == ["1", "2"]
        assert table.numbers.loc["sex", "prob_benefit"] > 0.99  # women live longer: the log-rank test has p = 0.001


def test_a_step_and_a_two_valued_number_scale_the_coefficient():
    table = LUNG.assign(dose=10 * LUNG.sex)
    model = bsv.ProportionalHazards("Surv(time, status == 2) ~ age * dose", table, baseline="exponential")
    fit = fit_at(model, {"coef[age]": 0.02, "coef[dose]": -0.05, "coef[age:dose]": 0.001, "rate": 0.001})
    numbers = fit.table(per={"age": 5}).numbers
    assert list(numbers["median"]) == pytest.approx(np.exp([0.1, 0, -0.5, 0.05]))
    assert list(numbers["level"]) == ["per 5", "10", "20", "per 5 × 20"]


@pytest.mark.parametrize(
    ("right", "term", "where"),
    [
        ("trt * sex", "trt[B]", "at sex = f"),
        ("trt * C(sex, contr.sum)", "trt[B]", "on average over the levels of sex"),
        ("trt * id", "trt[B]", "at id = 0 (outside the data)"),
        ("trt * sex * flt3", "trt[B]:sex[m]", "at flt3 = A"),
        ("trt * strata(sex)", "trt[B]", "at sex = f"),
        ("varying(trt, form='step', at=365)", "trt[B]", "up to time 365"),
        ("id + I(id ** 2)", "id", "apart from I(id ** 2)"),
        ("trt + sex", "trt[B]", ""),
    ],
)
def test_an_effect_says_where_it_holds(right, term, where):
    fit = weibull(f"Surv(futime, death) ~ {right}")
    assert fit.table().numbers.loc[term, "where"] == where
    assert f"{term} {where}" in repr(fit)
    assert term in fit.effects().index


def test_a_ratio_of_ratios_has_no_probability_of_benefit_and_an_effect_within_a_level_has():
    assert np.isnan(weibull("Surv(futime, death) ~ trt * sex").table().numbers.loc["trt[B]:sex[m]", "prob_benefit"])
    within = weibull("Surv(futime, death) ~ sex + sex:trt").table().numbers
    assert within.loc["sex[m]:trt[B]", "prob_benefit"] == 1 - within.loc["sex[m]:trt[B]", "prob_positive"]


def test_cure_causes_subjects_and_stresses_have_their_own_words():
    cured = weibull("Surv(futime, death) ~ trt", cure="~ trt").table()
    assert list(cured["Measure"]) == ["hazard ratio if not cured"] * 2 + ["odds ratio of cure"] * 2
    assert cured.numbers.loc["cure[trt[B]]", "prob_benefit"] == cured.numbers.loc["cure[trt[B]]", "prob_positive"]
    table = mgus2()
    causes = {c: bsv.Cox(f"Surv(time, cause == '{c}') ~ sex", table) for c in ("progression", "death")}
    both = plausible_fit(bsv.CompetingRisks(causes)).table({"death": "Death"})
    assert list(both["Cause"]) == ["progression"] * 2 + ["Death"] * 2
    assert list(both["Events"]) == ["59", "56", "370", "490"]  # R's table(event, sex)
    heart = weibull("Surv(start, stop, event) ~ transplant", bsv.datasets.load("heart"), subject="id").table()
    assert heart[["Subjects", "Events"]].to_numpy().tolist() == [["103", "30"], ["69", "45"]]
    model = bsv.AcceleratedFailureTime("Surv(time, status) ~ arrhenius(temp)", bsv.datasets.load("imotor"))
    heat = fit_at(model, {"coef[arrhenius(temp)]": 0.8, "shape": 3, "scale": 1e-5}).table()
    assert heat["Activation energy in eV (95% interval)"].item().startswith("0.800")


@pytest.mark.parametrize(
    ("numbers", "ratio", "text"),
    [
        ((0.6812, 0.5391, 0.8649), True, "0.68 (0.54, 0.86)"),
        ((1.00213, 1.00102, 1.00329), True, "1.0021 (1.0010, 1.0033)"),
        ((0.0432, 0.00361, 0.52), True, "0.043 (0.0036, 0.52)"),
        ((14.26, 2.018, 312.4), True, "14.3 (2.02, 312)"),
        ((5e7, 3.0, np.inf), True, "5.00e+07 (3.00, inf)"),
        ((-0.00001, -0.0031, 0.0029), False, "0.0000 (-0.0031, 0.0029)"),
        ((95.77, 38.11, 152.51), False, "96 (38, 153)"),
    ],
)
def test_rounding_keeps_what_the_interval_can_tell(numbers, ratio, text):
    assert interval_text(*numbers, ratio) == text


def test_a_probability_is_never_more_certain_than_its_draws():
    assert [probability_text(p) for p in (1, 0.9996, 0.999, 0.5, 0)] == [
        "> 0.999",
        "> 0.999",
        "0.999",
        "0.500",
        "< 0.001",
    ]
    assert probability_text(1, draws=200) == "> 0.99"


def test_users_text_stays_text_in_every_format(fit, tmp_path):
    labels = {"trt": "=1+1", "trt[A]": "<b>a|b</b> *c*", "trt[B]": r"5% & $x_1$ \input"}
    table = fit.table(labels).drop(columns="Rows").iloc[:2]
    assert "&lt;b&gt;a|b" in table.to_html()
    assert "&lt;b&gt;a|b" in table._repr_html_()
    assert r"&lt;b>a\|b&lt;/b> \*c\*" in table.to_markdown()
    assert r"5\% \& \$x\_1\$ \textbackslash{}input" in table.to_latex()
    assert r"(95\% interval)" in table.to_latex()
    assert pd.read_csv(io.StringIO(table.to_csv()))["Variable"].tolist() == ["'=1+1"] * 2
    table.to_excel(tmp_path / "alone.xlsx")
    with pd.ExcelWriter(tmp_path / "shared.xlsx", engine="openpyxl") as writer:
        pd.DataFrame({"own": ["=2+2"]}).to_excel(writer, startrow=5, index=False)
        table.to_excel(writer)
    for name in ("alone", "shared"):
        sheet = openpyxl.load_workbook(tmp_path / f"{name}.xlsx").active
        assert (sheet["A2"].value, sheet["A2"].data_type) == ("=1+1", "s")
    assert sheet["A7"].data_type == "f"
    table.plot(ax := Figure().subplots())
    ax.figure.savefig(io.BytesIO())


def test_the_forest_plot_shows_the_tables_rows_as_they_stand(fit):
    table = fit.table({"flt3": "FLT3"}).loc[["flt3[C]", "flt3[A]"]]
    ax = table.plot(Figure().subplots())
    assert [label.get_text().strip() for label in ax.get_yticklabels()] == ["FLT3", "C", "A"]
    assert {*table[ESTIMATE], "115/178"} <= {text.get_text() for text in ax.texts}
    (start, end), *_ = ax.collections[0].get_segments()
    assert [start[0], end[0]] == pytest.approx(fit.effects().loc["flt3[C]", ["lower", "upper"]].tolist())
    assert ax.get_xscale() == "log"
    with pytest.raises(bsv.ModelError, match="lost the terms"):
        table.reset_index().plot()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": {"trtt": "Arm"}}, "Did you mean 'trt'"),
        ({"labels": ["Arm"]}, "must be a dict"),
        ({"per": {"trt": 10}}, "numeric term in per"),
        ({"benefit": "lower"}, "'later'"),
        ({"ci_prob": 95}, "ci_prob"),
    ],
)
def test_a_mistaken_argument_names_its_cause(fit, options, message):
    with pytest.raises(bsv.ModelError, match=message):
        fit.table(**options)
