import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv
from bayesurv.cli import main
from tests.support import fit_at

FORMULA = "Surv(time, status == 2) ~ age + sex"


@pytest.fixture
def path(tmp_path, lung):
    lung.to_csv(tmp_path / "lung.csv", index=False)
    return str(tmp_path / "lung.csv")


def test_json_is_all_that_a_real_process_prints(path, lung_fit):
    command = [sys.executable, "-m", "bayesurv", "fit", path, FORMULA, "--baseline", "weibull", "--seed", "1", "--json"]
    results = json.loads(subprocess.run(command, capture_output=True, text=True, check=True).stdout)
    assert_allclose(list(results["summary"]["coef[sex]"].values()), lung_fit.summary().loc["coef[sex]"], rtol=1e-6)
    assert results["diagnostics"]["ok"] is results["comparison"]["shape"]["agrees"] is True


@pytest.mark.parametrize(
    ("model", "measure"), [("ph", "hazard ratio"), ("aft", "time ratio"), ("po", "odds ratio"), ("cox", "hazard ratio")]
)
def test_prints_effects_comparison_and_diagnostics(path, capsys, model, measure):
    assert main(["fit", path, FORMULA, "--model", model, "--seed", "1"]) == 0
    out, err = capsys.readouterr()
    assert all(text in out for text in (f"the {measure} is", "Difference in SEs", "Sampling converged"))
    assert err == ""


def test_the_options_of_the_report(tmp_path, capsys):
    bsv.datasets.load("imotor").to_csv(data := tmp_path / "motors.csv", index=False)
    command = ["fit", str(data), "Surv(time, status) ~ arrhenius(temp)", "--model", "aft", "--seed", "1"]
    assert main([*command, "--use", "temp=130", "--unit", "hours", "--times", "20000", "--horizon", "5000"]) == 0
    out = capsys.readouterr().out
    assert out.startswith("Summary\n")
    assert all(text in out for text in ("temp = 130 (use)", "Survival at 20000 hours", "survival to 5000 hours"))
    assert main([*command, "--by", "volts"]) == 2
    assert "'volts' is not among the model's columns" in capsys.readouterr().err


def test_a_fit_with_no_maximum_still_prints(tmp_path, capsys):
    (tmp_path / "t.csv").write_text("t,dead,arm,n\n1,TRUE,a,2\n3,TRUE,a,1\n4,FALSE,b,3\n5,,b,1\n")
    options = ["--weights", "n", "--missing", "drop", "--baseline", "exponential", "--seed", "0", "--json"]
    assert main(["fit", str(tmp_path / "t.csv"), "Surv(t, dead) ~ arm", *options]) == 0
    out, err = capsys.readouterr()
    results = json.loads(out)
    assert (results["comparison"], results["model"]["observations"], results["model"]["events"]) == (None, 6, 3)
    assert "does not exist" in results["comparison_error"]
    assert "Dropped 1 of 4" in err
    assert "arm = 'b'" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["Surv(time, status) ~ age"], "status == 2"),
        (["Surv(time, status == 2) ~ ph.ecog"], "missing in row 15"),
        (["Surv(time) ~ I(__import__('os'))"], "reads no column"),
        ([FORMULA, "--baseline", "nope"], "Unknown baseline"),
        ([FORMULA, "--model", "cox", "--baseline", "weibull"], "no baseline to choose"),
        ([FORMULA, "--seed", "-3"], "random_seed"),
    ],
)
def test_a_mistake_gives_one_message_and_status_2(path, capsys, arguments, message):
    assert main(["fit", path, *arguments]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


def test_a_missing_file(capsys, tmp_path):
    assert main(["fit", str(tmp_path / "absent.csv"), FORMULA]) == 2
    assert "No such file" in capsys.readouterr().err


@pytest.mark.parametrize("options", [[], ["--baseline", "dirichlet_process"]])
def test_json_of_a_flexible_baseline(path, capsys, options):
    assert main(["fit", path, FORMULA, "--seed", "1", "--json", *options]) == 0
    assert json.loads(capsys.readouterr().out)["comparison"]["coef[sex]"]["agrees"] is True


def test_fit_save_and_predict(tmp_path, lung, capsys):
    lung.assign(sex=lung.sex.map({1: "01", 2: "F"})).to_csv(data := tmp_path / "lung.csv", index=False)
    saved, new = str(tmp_path / "fit.nc"), tmp_path / "new.csv"
    assert main(["fit", str(data), FORMULA, "--model", "aft", "--seed", "1", "--save", saved, "--without-data"]) == 0
    new.write_text('who;age;sex\n"=1+1";60,5;01\n-3;70;01\n')
    capsys.readouterr()
    assert main(["predict", saved, str(new), "--times", "180", "365", "--id", "who"]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    expected = bsv.load_fit(saved).survival({"age": [60.5, 70], "sex": "01"}, [180, 365]).summary()
    assert list(table.pop("row")) == ["'=1+1", "'=1+1", "-3", "-3"]
    assert_allclose(table, expected.drop(columns="row"))
    assert main(["predict", saved, str(new), "--p", "0.1", "--output", str(out := tmp_path / "out.csv")]) == 0
    assert (capsys.readouterr().out, list(pd.read_csv(out).row)) == ("", [0, 1])
    for arguments, message in (
        ([str(new), str(new)], "not a fit"),
        ([saved, str(new), "--output", saved], "overwrite"),
    ):
        assert main(["predict", *arguments]) == 2
        assert message in capsys.readouterr().err


def test_predict_reads_a_lone_yes_and_follows_a_path(tmp_path, capsys):
    model = bsv.ProportionalHazards("Surv(t) ~ s", {"t": [1, 2, 3], "s": [True, False, True]}, baseline="exponential")
    fit_at(model, {"coef": np.log(2), "rate": 0.1}).save(saved := str(tmp_path / "fit.nc"))
    for text, options, hazard in (("s\nY\n", [], 1), ("s,from\nN,0\nY,2\n", ["--path", "from"], 0.2 + 0.6)):
        (tmp_path / "new.csv").write_text(text)
        assert main(["predict", saved, str(tmp_path / "new.csv"), "--times", "5", *options]) == 0
        assert_allclose(pd.read_csv(io.StringIO(capsys.readouterr().out))["mean"], [np.exp(-hazard)], rtol=1e-5)


DATED = "fitted,failed,status\n01/02/2024,11/02/2024,1\n01/02/2024,,0\n05/02/2024,01/04/2024,1\n"
DATES = ["--start", "fitted", "--end", "failed", "--unit", "days"]
DAY_FIRST = ["--date-format", "%d/%m/%Y"]


@pytest.mark.parametrize(
    ("content", "formula", "options", "rate"),
    [
        # One failure before the cut-off, in 10 + 29 + 25 days.
        (DATED, "Surv(time, event) ~ 1", ["--cutoff", "2024-03-01", *DAY_FIRST], 1 / 64),
        (
            "FITTED,Failed,EVENT\n27.02.2025,01.03.2025,1\n01.03.2025,09.03.2025,0\n",
            "Surv(time, event) ~ .",
            [],
            1 / 10,
        ),
    ],
)
def test_time_from_two_columns_of_dates(tmp_path, capsys, content, formula, options, rate):
    (data := tmp_path / "dates.csv").write_text(content)
    assert (
        main(["fit", str(data), formula, *DATES, *options, "--baseline", "exponential", "--json", "--seed", "1"]) == 0
    )
    assert_allclose(json.loads(capsys.readouterr().out)["comparison"]["rate"]["estimate"], rate, rtol=1e-5)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Surv(time, event) ~ 1", [*DATES, "--cutoff", "2024-03-01"], "--date-format"),
        ("Surv(time, event) ~ 1", [*DATES, *DAY_FIRST], "'failed' is missing in row 3. Give --cutoff"),
        ("Surv(time, event) ~ 1", DATES[:4], "give --unit too"),
        ("Surv(time, status) ~ 1", [*DATES, *DAY_FIRST, "--cutoff", "2024-03-01"], "column 'event'"),
    ],
)
def test_mistakes_with_dates(tmp_path, capsys, formula, options, message):
    (data := tmp_path / "dates.csv").write_text(DATED)
    assert main(["fit", str(data), formula, *options]) == 2
    assert message in capsys.readouterr().err
