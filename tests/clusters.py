"""Small clustered tables, every kind of dependence, and its joint survival function written afresh in mpmath."""

import mpmath as mp
import numpy as np
import pandas as pd

import bayesurv as bsv

WEIBULL = {"coef[x]": 0.6, "shape": 1.3, "scale": 4.0}
DEPENDENCE = {
    "gamma": {"frailty_variance": 0.8},
    "inverse_gaussian": {"frailty_variance": 1.5},
    "positive_stable": {"frailty_alpha": 0.6},
    "lognormal": {"frailty_sd": 0.9},
    "clayton": {"theta": 1.4},
    "gumbel": {"theta": 1.7},
    "frank": {"theta": -3.0},
    "gaussian": {"rho": 0.55},
    "shock": {"shock_rate": 0.15},
}
FRAILTIES, COPULAS = list(DEPENDENCE)[:4], list(DEPENDENCE)[4:8]
INDEPENDENCE = {"positive_stable": 1, "gumbel": 1}


def clustered(kind, table, left="Surv(time, event)", right="x", baseline="weibull", margin=None, **options):
    if kind in FRAILTIES:
        right += f" + frailty(id, distribution='{kind}')"
    model = bsv.ProportionalHazards(f"{left} ~ {right}", table, baseline=baseline, **options)
    if kind in FRAILTIES:
        return model
    return bsv.MarshallOlkin(model, "id", margin) if kind == "shock" else bsv.Copula(model, "id", margin, kind)


def every_pattern(largest=2):
    """Every pattern of failures in clusters of each size, in shuffled rows."""
    rng = np.random.default_rng(0)
    events = [np.arange(size) < failed for size in range(1, largest + 1) for failed in range(size + 1)]
    events += [np.array([False, True]), np.array([True, False])]
    table = pd.DataFrame({"id": np.repeat(np.arange(len(events)), [*map(len, events)]), "event": np.hstack(events)})
    time = 0.5 + 4 * rng.random(len(table))
    entry = time * rng.uniform(0.1, 0.4, len(table)) * (np.arange(len(table)) % 3 > 0)
    return table.assign(time=time, entry=entry, x=rng.normal(size=len(table))).sample(frac=1, random_state=0)


def cumulative(t, x):
    return mp.exp(WEIBULL["coef[x]"] * x) * (mp.mpf(t) / WEIBULL["scale"]) ** WEIBULL["shape"]


def normal_mean(function):
    """``E[function(z)]`` by the trapezium rule, whose error for such smooth functions is below 1e-20."""
    return mp.fsum(mp.npdf(z) * function(z) for z in mp.linspace(-10, 10, 201)) / 10


def joint_survival(kind, times, xs):
    (a,) = map(mp.mpf, DEPENDENCE[kind].values())
    hazards = [cumulative(t, x) for t, x in zip(times, xs, strict=True)]
    total, margins = sum(hazards), [mp.exp(-h) for h in hazards]
    if kind in COPULAS and sum(h > 0 for h in hazards) < 2:
        return mp.exp(-total)

    def gaussian():  # given a common factor, the two scores are independent
        scores = [mp.sqrt(2) * mp.erfinv(2 * s - 1) for s in margins]
        return normal_mean(lambda z: mp.fprod(mp.ncdf((s - mp.sqrt(a) * z) / mp.sqrt(1 - a)) for s in scores))

    return {
        "gamma": lambda: (1 + a * total) ** (-1 / a),
        "inverse_gaussian": lambda: mp.exp((1 - mp.sqrt(1 + 2 * a * total)) / a),
        "positive_stable": lambda: mp.exp(-(total**a)),
        "lognormal": lambda: normal_mean(lambda z: mp.exp(-total * mp.exp(a * z))),
        "clayton": lambda: (sum(s**-a - 1 for s in margins) + 1) ** (-1 / a),
        "gumbel": lambda: mp.exp(-(sum(h**a for h in hazards) ** (1 / a))),
        "frank": lambda: -mp.log(1 + mp.fprod(mp.expm1(-a * s) for s in margins) / mp.expm1(-a)) / a,
        "gaussian": gaussian,
        "shock": lambda: mp.exp(-total - a * max(times)),
    }[kind]()


def likelihood(kind, times, events, xs):
    """The joint survival function, differentiated numerically in the time of each failure."""
    orders = [int(event) for event in events]
    return (-1) ** sum(orders) * mp.diff(lambda *t: joint_survival(kind, t, xs), list(times), orders)
