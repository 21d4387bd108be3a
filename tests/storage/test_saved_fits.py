import datetime
import io
import json
import subprocess
import sys
import zlib
from contextlib import contextmanager
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesurv as bsv
from bayesurv.saved import Saved
from bayesurv.storage.checksum import trailer
from bayesurv.storage.file import FORMAT_VERSION
from tests.storage import AFT, LEFT, MODELS, answers, assert_same_answers, table
from tests.support import LOMAX, first, fit_at, plausible_fit, target_of

pytestmark = pytest.mark.filterwarnings("ignore:This takes the background rate")

RECORDED = sorted(Path(__file__).parent.glob("format*/*.nc"))


@pytest.fixture
def saved(tmp_path, lung_fit):
    lung_fit.save(path := tmp_path / "fit.nc")
    return path


@pytest.mark.parametrize("name", MODELS)
def test_every_kind_of_fit_comes_back_whole(name, tmp_path):
    fit = plausible_fit(MODELS[name]())
    expected = answers(fit)
    for data in (False, True):
        fit.save(path := tmp_path / "fit.nc", data=data)
        assert_same_answers(answers(loaded := bsv.load_fit(path)), expected)
        assert not any(text in path.read_bytes() for text in (b"u00fcrich", "Zürich".encode()))
    assert (type(loaded.model), repr(loaded.model)) == (type(fit.model), repr(fit.model))
    for ours, theirs in zip(loaded.model._parts.values(), fit.model._parts.values(), strict=True):
        point = (original := target_of(theirs)).start[None] + 0.1
        assert_allclose(target_of(ours).log_density(point), original.log_density(point), rtol=1e-13)


@pytest.mark.parametrize("path", RECORDED, ids=lambda path: f"{path.parent.name}-{path.stem}")
@pytest.mark.both_stacks
def test_files_of_every_format_version_still_predict_as_they_did(path):
    """They were written on PyMC 5, so on PyMC 6 this is also the test across stacks."""
    expected = json.loads(path.with_name("answers.json").read_text())[path.stem]
    assert_allclose(answers(bsv.load_fit(path))[3]["mean"], expected, rtol=1e-7)


def test_every_format_version_has_files():
    assert {path.parent.name for path in RECORDED} == {f"format{k + 1}" for k in range(FORMAT_VERSION)}


@pytest.mark.both_stacks
def test_a_loaded_fit_does_all_that_the_fit_did(saved, lung_fit):
    loaded = bsv.load_fit(saved)
    assert (repr(loaded), loaded.loo().elpd) == (repr(lung_fit), lung_fit.loo().elpd)
    pd.testing.assert_frame_equal(loaded.model.fit(random_seed=1).summary(), lung_fit.summary())
    loaded.save(saved)
    assert "coef[age]" in az.summary(opened := az.from_netcdf(saved)).index
    assert az.loo(opened, pointwise=True).pareto_k.shape == (228,)


def test_without_its_data_a_file_holds_no_rows_and_only_predicts(tmp_path):
    fit = plausible_fit(MODELS["copula"]())
    fit.save(path := tmp_path / "fit.nc", data=False)
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        assert set(tree.children) == {"posterior", "sample_stats"}
        assert not any(text in tree.attrs["bayesurv_specification"] for text in ('"p1"', '"r1"'))
    loaded, pair = bsv.load_fit(path), table().head(2)
    assert_same_answers([loaded.joint_survival(pair, 30).summary()], [fit.joint_survival(pair, 30).summary()])
    assert "without its data" in repr(loaded)
    for use in (lambda: loaded.survival(), lambda: loaded.loo(), lambda: loaded.model, lambda: loaded.save(path)):
        with pytest.raises(bsv.ModelError, match="saved without its data"):
            use()


def test_a_splines_state_survives_into_a_new_process(tmp_path):
    rows = {"time": [1.0, 2, 3, 4, 5, 7], "dose mg": [0, 2, 4, 6, 8, 10]}
    model = AFT("Surv(time) ~ bs(`dose mg`, df=3)", rows, baseline="exponential")
    draws = bsv.Fit(model, fit_at(model, {"coef": [1, 2, 3], "rate": 1})._posterior.draws)
    draws.save(path := tmp_path / "fit.nc", data=False)
    (tmp_path / "new.csv").write_text("dose mg\n4\n")
    command = [
        sys.executable,
        "-m",
        "bayesurv",
        "predict",
        path,
        tmp_path / "new.csv",
        "--quantity",
        "hazard",
        "--times",
        "1",
    ]
    line = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[1]
    assert_allclose(float(line.split(",")[2]), np.exp(-np.dot([0.432, 0.288, 0.064], [1, 2, 3])))
    with pytest.raises(bsv.DataError, match="defined from 0 to 10"):
        bsv.load_fit(path).survival({"dose mg": 12})


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-03-01", periods=76, tz="Europe/Zurich"),
        pd.MultiIndex.from_product([range(38), ["a/b", "$c"]], names=["n", None]),
        pd.Index([None, 1.5, "x", datetime.date(2024, 1, 1)] * 19),
    ],
)
def test_any_labels_and_types_of_column(index, tmp_path):
    rows = table().convert_dtypes().assign(band=lambda t: pd.cut(t.age.astype(float), [0, 40, np.inf])).set_axis(index)
    fit = plausible_fit(AFT(LEFT + "band + side + I(sex == 2)", rows))
    fit.save(path := tmp_path / "fit.nc")
    assert_same_answers(*([each.survival(times=9).summary()] for each in (bsv.load_fit(path), fit)))


def test_a_prior_and_a_family_of_ones_own(tmp_path):
    prior = AFT(LEFT + "sex", table(), baseline=LOMAX).sample_prior(20, random_seed=0)
    prior.save(path := tmp_path / "fit.nc")
    assert_allclose(first(bsv.load_fit(path, LOMAX).median()), first(prior.median()), rtol=0)
    with pytest.raises(bsv.ModelError, match=r"family of your own, 'lomax'.*families="):
        bsv.load_fit(path)
    weibull = bsv.hazards.weibull
    with pytest.raises(bsv.ModelError, match="other functions"):
        bsv.load_fit(path, [bsv.Family("lomax", LOMAX.parameters, weibull.log_hazard, weibull.cumulative_hazard)])


def test_an_interrupted_save_leaves_the_old_file(saved, lung_fit, monkeypatch):
    def interrupted(tree, target, **options):
        target.write(b"half")
        raise KeyboardInterrupt

    before = saved.read_bytes()
    monkeypatch.setattr(xr.DataTree, "to_netcdf", interrupted)
    with pytest.raises(KeyboardInterrupt):
        lung_fit.save(saved)
    assert (saved.read_bytes(), list(saved.parent.iterdir())) == (before, [saved])


@contextmanager
def edited(path):
    """The HDF5 content, which is given a right checksum afterwards."""
    buffer = io.BytesIO(path.read_bytes()[: -len(trailer(b""))])
    with h5py.File(buffer, "r+") as file:
        yield file
    path.write_bytes(buffer.getvalue() + trailer(buffer.getvalue()))


def rewrite(path, old, new):
    with edited(path) as file:
        text = file.attrs["bayesurv_specification"].replace(old, new)
        file.attrs.update(bayesurv_specification=text, bayesurv_crc32=zlib.crc32(text.encode()))


def test_files_that_cannot_be_loaded(saved, lung_fit):
    whole = saved.read_bytes()
    at = whole.index(lung_fit.idata.posterior["shape"].to_numpy()[0, :2].tobytes())
    for content, message in (
        (whole[: len(whole) // 2], "damaged or cut short"),
        (whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :], "damaged or cut short"),
        (whole.replace(b"age + sex", b"sex + age"), "damaged or cut short"),
        (b"time,status\n1,1\n", "not a fit that bayesurv saved"),
        (bytes(xr.Dataset({"x": 1}).to_netcdf(engine="h5netcdf")), "not a fit that bayesurv saved"),
    ):
        saved.write_bytes(content)
        with pytest.raises(bsv.DataError, match=message):
            bsv.load_fit(saved)
    saved.write_bytes(whole)
    with edited(saved) as file:
        file.attrs["bayesurv_format"] = FORMAT_VERSION + 1
    with pytest.raises(bsv.DataError, match=r"newer bayesurv.*Upgrade"):
        bsv.load_fit(saved)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"text": "_c2_"', "\"text\": \"I(_c2_ + __import__('os').mkdir('MARK'))\""),
        ('"text": "_c2_"', '"text": "I(_c2_.dump(\'MARK\'))"'),
        ("_c1_ == 2", "_c1_ == open('MARK', 'w')"),
        ('"HazardRatios"', '"os.system"'),
        ('"treatment"', '"__class__"'),
        ('"Normal"', '"sample"'),
        ('"weibull"', '"os.system"'),
        ("ProportionalHazards", "load_fit"),
    ],
)
def test_a_file_cannot_run_code(saved, old, new):
    rewrite(saved, old, new.replace("MARK", str(mark := saved.with_name("mark"))))
    with pytest.raises(bsv.BayesurvError) as raised:
        bsv.load_fit(saved)
    assert "checksum" not in str(raised.value)
    assert not mark.exists()


def test_no_two_kinds_have_one_tag():
    def descendants(cls):
        return {leaf for child in cls.__subclasses__() for leaf in (child, *descendants(child))}

    tags = [cls.tag for cls in descendants(Saved) if cls.__module__.startswith("bayesurv.") and cls.tag[0] != "_"]
    assert len(tags) == len(set(tags))
