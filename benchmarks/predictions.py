"""Large predictions, beside the direct evaluation of every draw and row, held in memory."""

import time
from collections.abc import Callable

import numpy as np
import pandas as pd

import bayesurv as bsv
from bayesurv.prediction import streaming
from bayesurv.prediction.curves import RowSource
from bayesurv.prediction.tabulation import TabulatedSource
from benchmarks import ours, tables
from benchmarks.harness import run

CASES: dict[str, tuple[str, int, Callable[[bsv.Fit, pd.DataFrame], bsv.Prediction]]] = {
    "standardised survival, 100 times": (
        "weibull",
        30_000,
        lambda fit, new: fit.survival(new, np.linspace(0.3, 30, 100), average=True),
    ),
    "rmst": ("mspline", 2000, lambda fit, new: fit.rmst(new, 20)),
    "survival, 10 times, 200 draws": (
        "mspline",
        200_000,
        lambda fit, new: fit.survival(new, np.linspace(3, 30, 10), draws=200),
    ),
    "rmst, 200 draws": ("mspline", 200_000, lambda fit, new: fit.rmst(new, 20, draws=200)),
}


def summarized(table: pd.DataFrame, case: str, direct: bool) -> dict[str, object]:
    """The CPU time of a prediction and its summary, and some of the means."""
    kind, rows, predict = CASES[case]
    fit, new = ours.fit(table, kind), tables.weibull(rows, len(tables.terms(table)))
    if direct:
        TabulatedSource.pieces, streaming.MOST_AT_ONCE = RowSource.pieces, streaming.MOST_STREAMED
    start = time.process_time()
    means = predict(fit, new).summary()["mean"]
    return {"cpu": time.process_time() - start, "means": means.iloc[:: max(1, len(means) // 1000)].tolist()}


def predictions() -> None:
    """From fits to 30,000 rows. Targets: a tenth of the time for the first two; 15 s and 1 GB for the others."""
    for case, (kind, rows, _) in CASES.items():
        own, peer = (run("predictions.summarized", ("weibull", 30_000, 10), case, direct) for direct in (False, True))
        if failed := own.get("failed") or peer.get("failed"):
            print(f"  {case}: {failed}")
            continue
        error = np.abs(np.divide(own["means"], peer["means"]) - 1).max()
        print(
            f"  {case}, {kind}, {rows:,} rows: {own['cpu']:.1f} CPU s and {own['peak_mb']:.0f} MB; direct "
            f"{peer['cpu']:.1f} s and {peer['peak_mb']:.0f} MB; ratios {own['cpu'] / peer['cpu']:.3f} and "
            f"{own['peak_mb'] / peer['peak_mb']:.2f}; means differ by {error:.0e}",
            flush=True,
        )
