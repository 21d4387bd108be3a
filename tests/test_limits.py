"""Each refusal comes before the memory or the time is spent, and Ctrl-C stops a fit."""

import os
import signal
import subprocess
import sys

import pytest

REFUSALS = """
import resource
import numpy as np, pandas as pd, bayesurv as bsv

rng, AFT, PH, LEFT = np.random.default_rng(0), bsv.AcceleratedFailureTime, bsv.ProportionalHazards, "Surv(t) ~ "
big = pd.DataFrame({"t": 1 + rng.random(100_000), "id": np.arange(100_000), "x": rng.random(100_000)})
names = [f"x{k}" for k in range(40)]
wide = pd.DataFrame(rng.random((50, 41)), columns=["t", *names])
model = AFT(LEFT + "x0", wide)
prior = model.sample_prior(4000, random_seed=0)
counted = pd.DataFrame({"t": range(1, 7), "e": [1, 1, 0, 1, 1, 0], "n": [3, 2, 4, 1, 5, 3e9]})
fleet = AFT("Surv(t, e) ~ 1", counted, weights="n")
fleet_fit = fleet.fit(random_seed=0)
with open("/proc/self/statm") as status:
    taken = int(status.read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (taken + 2**29,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (int(resource.getrusage(resource.RUSAGE_SELF).ru_utime) + 60,) * 2)
for attempt, message in (
    (lambda: AFT(LEFT + "x0 + " * 10_000 + "x1", wide), "may have 20,000"),
    (lambda: AFT(LEFT + "(" * 500 + "x0" + ")" * 500, wide), "30 deep"),
    (lambda: AFT(LEFT + "I(" + "x0+" * 900 + "x1)", wide), "chains more than 100"),
    (lambda: AFT(LEFT + "*".join(names), wide), "more than 50,000 terms"),
    (lambda: AFT(LEFT + "(x0 + x1 + x2)^19", wide), "more than 50,000 terms"),
    (lambda: AFT(LEFT + "x0^999999999", wide), "up to 20"),
    (lambda: AFT(LEFT + ":".join(f"poly({name}, 20)" for name in names[:6]), wide), "64,000,000 design columns"),
    (lambda: AFT(LEFT + "C(id)", big), "identifier"),
    (lambda: AFT(LEFT + "C(id)", big.head(500)), "identifier"),
    (lambda: PH(LEFT + "strata(id)", big), "For very many strata"),
    (lambda: AFT(LEFT + "strata(id)", big.head(3000)).fit(), "may have 4,000"),
    (lambda: bsv.PiecewiseConstant(cuts=10**12), "10,000 cuts"),
    (lambda: bsv.MSpline(df=10**12), "200 terms"),
    (lambda: PH(LEFT + "1", big, baseline="dirichlet_process"), "10,000 atoms"),
    (lambda: bsv.Cox(LEFT + "x", big.assign(t=big.t.round(1)), ties="exact").mle(), "efron"),
    (lambda: model.fit(draws=10**10), "Ask for fewer"),
    (lambda: model.sample_prior(10**10), "Ask for fewer"),
    (lambda: model.simulate(repeat=10**10), "some at a time"),
    (lambda: prior.survival({"x0": big.x}, np.arange(100)), "average=True"),
    (fleet_fit.predictive_check, "limit is 2,000,000"),
    (lambda: bsv.calibrate(fleet, censor_at=7), "limit is 2,000,000"),
    # These are within the package's limits, and past the cap on memory.
    (lambda: model.fit(draws=1_200_000), "can be spared. Ask for fewer"),
    (lambda: AFT(LEFT + "x0", wide.head(8)).fit(draws=200_000, random_seed=0), "proposals, would take"),
    (lambda: model.simulate(repeat=980_000), "can be spared. Take some"),
    (lambda: AFT(LEFT + "C(id, contr.helmert)", big.assign(id=big.id % 1999)), "can be spared. Use fewer columns"),
    (lambda: prior.survival({"x0": big.x}, 1).draws, "can be spared. Ask for fewer rows"),
    (lambda: bsv.calibrate(AFT(LEFT + "x", big)), "can be spared. Calibrate on fewer"),
):
    try:
        attempt()
    except bsv.BayesurvError as error:
        assert message in str(error), error
    else:
        raise SystemExit(f"Not refused: {message}")
"""

LONG_FIT = """
import numpy as np, bayesurv as bsv
from bayesurv.inference.progress import Progress

def announce(self, stage, done, total):
    if stage == "Sampling" and not hasattr(self, "said"):
        self.said = print("sampling", flush=True)

Progress.update = announce
table = {"t": np.random.default_rng(0).gamma(2, size=5000)}
bsv.AcceleratedFailureTime("Surv(t) ~ 1", table, baseline="gamma").fit(draws=200_000, random_seed=0)
"""

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it uses Linux's limits and process groups")


def test_refusals_under_a_cap_on_memory_and_time():
    subprocess.run([sys.executable, "-c", REFUSALS], check=True)


def test_ctrl_c_stops_a_long_fit_and_leaves_no_process():
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background job inherits it ignored
    with subprocess.Popen(
        [sys.executable, "-c", LONG_FIT], env=os.environ | {"OMP_NUM_THREADS": "2"}, **options
    ) as run:
        try:
            assert run.stdout.readline() == "sampling\n"
            run.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in run.communicate(timeout=30)[1]  # the whole fit takes many minutes
        finally:
            run.kill()
    with pytest.raises(ProcessLookupError):
        os.killpg(run.pid, 0)
