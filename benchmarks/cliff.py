"""Models that are too large or too awkward for independent proposals alone, beside nutpie on the same model."""

import warnings
from collections import Counter

from benchmarks.cliff_models import MODELS, SIMULATED
from benchmarks.harness import Result, run
from benchmarks.large import PATIENCE, fit_within, words

LONGEST = 90
"""No peer or larger table gets more CPU seconds than this."""
SLOW = ("generalized_f", "many_strata")


def fitted(name: str, engine: str = "auto", most: float | None = None, scale: int = 1) -> Result:
    """From the table to a checked fit."""
    return fit_within(MODELS[name] if scale == 1 else lambda: SIMULATED[name](scale), engine, most)


def compiled(name: str) -> Result:
    """Fills the compile cache."""
    from bayesurv.builders.assembly import assemble
    from bayesurv.inference import nuts
    from bayesurv.inference.target import Target

    target = Target(assemble(MODELS[name]().specification))
    nuts._for_nutpie(target)[0](target.start)
    return {}


def cliff() -> None:
    """Many parameters, latent effects and several modes. Target: a tenth of nutpie's time, at an ESS of 1,000."""
    for name in MODELS:
        own = run("cliff.fitted", (), name)
        print(f"  {name}: {words(own)}", flush=True)
        if "failed" not in own:
            run("cliff.compiled", (), name)
            peer = run("cliff.fitted", (), name, "nutpie", min(PATIENCE * own["cpu"], LONGEST))
            print(f"    nutpie: {words(peer, own)}", flush=True)


def cliff_growth() -> None:
    """The simulated ones among those, with ten times the rows."""
    for name in SIMULATED:
        print(f"  {name}: {words(run('cliff.fitted', (), name, 'auto', LONGEST, 10))}", flush=True)


def cliff_seeds() -> None:
    """The engines that ten seeds end with. Target: never NUTS."""
    warnings.simplefilter("ignore")
    for name in (name for name in MODELS if name not in SLOW):
        checked = [MODELS[name]().fit(random_seed=seed).diagnostics() for seed in range(10)]
        least = min(min(each.ess_bulk, each.ess_tail) for each in checked)
        engines, sound = Counter(each.engine for each in checked), sum(each.ok for each in checked)
        print(f"  {name}: {dict(engines)}, {sound} converged, least ESS {least:.0f}", flush=True)
