"""The reference engines on times at 0, nearly tied times and rounded times."""

import pytest
from numpy.testing import assert_allclose

import bayesurv as bsv
from tests.support import plausible_fit


def assert_same_estimates(model, engine):
    theirs, ours = plausible_fit(model).compare_frequentist(engine), model.mle().table
    assert_allclose(theirs["estimate"], ours["estimate"].loc[theirs.index], rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("engine", ["r", "lifelines"])
@pytest.mark.parametrize("builder", [bsv.AcceleratedFailureTime, bsv.Cox])
@pytest.mark.parametrize(
    "left", ["Surv(t, e)", "Surv(t * 1e-12, e)", "Surv(age + t / 10 - age, e)", "Surv(ceil(t / 90), e, resolution=1)"]
)
def test_a_row_censored_at_zero(builder, engine, left, lung):
    table = lung.assign(t=lung["time"], e=lung["status"] == 2)
    table.loc[table.index[:2], ["t", "e"]] = [0, False]
    assert_same_estimates(builder(f"{left} ~ sex", table), engine)
