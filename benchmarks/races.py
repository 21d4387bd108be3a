"""Each target beside its peers: seconds with a warm and a cold compile cache, imports apart."""

from collections.abc import Callable

import numpy as np

from benchmarks import tables
from benchmarks.harness import Result, cold_and_warm, median, median_run, run, run_r


def show(ours: Result, peers: dict[str, Result], same: bool = True) -> None:
    """``same`` says that the peers' coefficients mean what ours do."""
    for name, r in ({"bayesurv": ours} | peers).items():
        if "failed" in r or "failed" in ours:
            print(f"  {name}: {r.get('failed', '')}")
            continue
        cells = [
            f"{r['seconds']:.2f} s",
            f"cold {r['cold']:.1f} s" if r.get("cold") else "",
            f"imports {r['imports']:.1f} s",
        ]
        cells += [f"peak {r['peak_mb']:.0f} MB", f"ESS {r['ess']:.0f}" if "ess" in r else "", r.get("engine", "")]
        if r is not ours:
            cells.append(f"time ratio {ours['seconds'] / r['seconds']:.3f}")
            if "ess" in r:
                cells.append(f"ESS per second {ours['ess'] / ours['seconds'] / (r['ess'] / r['seconds']):.1f} times")
            if same:
                cells.append(f"means differ by {np.abs(np.subtract(ours['mean'], r['mean']) / r['sd']).max():.2f} SD")
        print(f"  {name:<18} {', '.join(filter(None, cells))}")


def _weibull(data: tuple[object, ...], bambi: bool) -> None:
    peers = {name: cold_and_warm("peers.weibull", data, name) for name in ("pymc", "nutpie")}
    show(
        median_run(3, "ours.fit", data, "weibull"),
        peers | ({"bambi": cold_and_warm("peers.bambi_weibull", data)} if bambi else {}),
    )


def small_weibull() -> None:
    """300 rows, 4 covariates. Target: a fifth of plain PyMC's time."""
    _weibull(("weibull", 300, 4), bambi=True)


def medium_weibull() -> None:
    """30,000 rows, 10 covariates. Target: 10 times the ESS per second of plain PyMC and of nutpie."""
    _weibull(("weibull", 30_000, 10), bambi=False)


def large_weibull() -> None:
    """1,000,000 rows, 10 covariates. Target: within 3 times survreg's time, in under 2 GB."""
    data = ("weibull", 1_000_000, 10)
    show(ours := run("ours.fit", data, "weibull"), {"survreg": run_r("survreg", tables.load(*data))})
    floor = run("growth.floor", ())["floor"]
    print(f"  the floor is {floor:.1f} s, and the fit takes {ours['seconds'] / floor:.1f} times that")


def colon() -> None:
    """The default spline. Target: a tenth of brms's time, and a fifth of a piecewise Poisson model's in PyMC."""
    peers = {
        "brms": run_r("brms", tables.load("colon")),
        "piecewise Poisson": cold_and_warm("peers.piecewise_poisson", ("colon",)),
    }
    show(median_run(3, "ours.fit", ("colon",), "mspline"), peers)


def cox() -> None:
    """100,000 rows, 10 covariates. Target: within 10 times coxph's time."""
    data = ("weibull", 100_000, 10)
    table = tables.load(*data)
    show(median_run(3, "ours.fit", data, "cox"), {"coxph": median([run_r("coxph", table) for _ in range(3)])})


def retinopathy() -> None:
    """Gamma frailty, then Clayton, on Weibull hazards. Target: 20 times the ESS per second of latent frailties."""
    peer = {"latent frailties": cold_and_warm("peers.latent_frailty", ("retinopathy",))}
    for kind in ("gamma", "clayton"):
        show(median_run(3, "ours.fit", ("retinopathy",), kind), peer, same=kind == "gamma")


def dirichlet() -> None:
    """A Dirichlet prior with covariates on lung. Target: 5 times the ESS per second of pm.sample on the same model."""
    peer = cold_and_warm("peers.same_model", ("lung",), "dirichlet_process")
    show(median_run(3, "ours.fit", ("lung",), "dirichlet_process"), {"pm.sample": peer})


def study() -> None:
    """Twenty priors for the small Weibull regression. Target: a tenth of the time of a loop over pm.sample."""
    run("peers.weibull", data := ("weibull", 300, 4), "pymc")  # warms the compile cache
    show(run("ours.study", data), {"pm.sample": run("peers.study", data)})


def standardized() -> None:
    """A fit, and mean survival over 30,000 rows at 100 times in 4,000 draws. Target: under 1 GB."""
    show(run("ours.standardized", ("weibull", 30_000, 10)), {})


RACES: list[Callable[[], None]] = [
    small_weibull,
    medium_weibull,
    large_weibull,
    colon,
    cox,
    retinopathy,
    dirichlet,
    study,
    standardized,
]
