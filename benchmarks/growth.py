"""How time and memory grow."""

import time
from collections.abc import Iterable

import numpy as np

from benchmarks.harness import run

PROPOSALS, ROWS = 4300, 1_000_000


def floor() -> dict[str, float]:
    """One product with 12 columns and one ``exp`` for each row and proposal, in the cache, on every core."""
    from bayesurv.numerics.threads import in_threads

    def work(_: int) -> None:
        x, coef, out = np.full((512, 12), 0.1), np.full((12, 64), 0.1), np.empty((512, 64))
        for _ in range(1000):
            np.exp(np.matmul(x, coef, out=out), out=out)

    start = time.perf_counter()
    list(in_threads(work, range(8), worthwhile=True))
    return {"floor": (time.perf_counter() - start) * PROPOSALS * ROWS / (8 * 1000 * 512 * 64)}


def _line(kind: str, label: str, sets: Iterable[tuple[object, ...]], position: int = 1) -> None:
    results = {data[position]: run("ours.fit", data, kind) for data in sets}
    cells = (f"{n:,}: {r['seconds']:.1f} s, {r['added_mb']:.0f} MB, {r['engine']}" for n, r in results.items())
    print(f"  {kind:<14} {label} {' | '.join(cells)}")


def rows() -> None:
    """Seconds, and the memory that a fit adds to the process, by rows."""
    _line("weibull", "rows", [("weibull", n, 10) for n in (10_000, 100_000, 1_000_000)])
    for kind in ("mspline", "piecewise", "beta_process", "gamma_process", "cox"):
        _line(kind, "rows", [("weibull", n, 3) for n in (25_000, 100_000)])


def pairs() -> None:
    """The same for a gamma frailty and Clayton's copula, by pairs."""
    for kind in ("gamma", "clayton"):
        _line(kind, "pairs", [("pairs", n) for n in (12_500, 50_000)])


def covariates() -> None:
    """The same for a Weibull regression on 10,000 rows, by covariates."""
    _line("weibull", "covariates", [("weibull", 10_000, p) for p in (5, 50, 200)], position=2)
