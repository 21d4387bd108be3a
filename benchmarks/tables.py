"""The data that every contender gets."""

import numpy as np
import pandas as pd


def weibull(rows: int, terms: int) -> pd.DataFrame:
    """About 30% censored."""
    rng = np.random.default_rng(0)
    x, coef = rng.normal(size=(rows, terms)), np.resize([0.3, -0.2, 0.1, 0, 0.05], terms) * min(1, (10 / terms) ** 0.5)
    life, limit = 10 * np.exp(x @ coef) * rng.weibull(1.5, rows), rng.uniform(0, 35, rows)
    table = pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(terms)])
    return table.assign(time=np.minimum(life, limit), event=1 * (life <= limit))


SPARSE = np.append([0.8, -0.7, 0.6, -0.5, 0.4], np.zeros(195))


def sparse(rows: int, seed: int) -> pd.DataFrame:
    """200 covariates, of which neighbours have a correlation of 0.3, with the log hazard ratios `SPARSE`."""
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(rows, 201))
    x = (3 * noise[:, 1:] + noise[:, :-1]) / 10**0.5
    life, limit = rng.exponential(np.exp(-x @ SPARSE)), rng.exponential(2.5, rows)
    table = pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(200)])
    return table.assign(time=np.minimum(life, limit), event=1 * (life <= limit))


def pairs(count: int) -> pd.DataFrame:
    rng, pair, x = np.random.default_rng(0), np.arange(2 * count) // 2, np.arange(2 * count) % 2
    life = rng.weibull(1.2, 2 * count) * (rng.gamma(1, size=count)[pair] * np.exp(-0.8 * x)) ** (-1 / 1.2)
    limit = rng.uniform(0, 4, count)[pair]
    return pd.DataFrame({"id": pair, "x1": x, "time": np.minimum(life, limit), "event": 1 * (life <= limit)})


def published(name: str) -> pd.DataFrame:
    """With numeric covariates called ``x1``, ``x2``, …"""
    from bayesurv import datasets

    t = datasets.load(name)
    if name == "colon":
        t = t[t.etype == 2]
        x, rest = [t.rx == "Lev", t.rx == "Lev+5FU", t.sex, t.age / 10 - 6, t.node4, t.obstruct], {"event": t.status}
    elif name == "lung":
        x, rest = [t.age / 10 - 6, t.sex - 1], {"event": 1 * (t.status == 2)}
    else:
        t, x, rest = t.assign(time=t.futime), [t.trt], {"event": t.status, "id": pd.factorize(t.id)[0]}
    return pd.DataFrame({f"x{j + 1}": 1.0 * column for j, column in enumerate(x)} | {"time": t.time} | rest)


def load(name: str, *sizes: int) -> pd.DataFrame:
    return {"weibull": weibull, "pairs": pairs}[name](*sizes) if sizes else published(name)


def terms(table: pd.DataFrame) -> list[str]:
    return [name for name in table if name.startswith("x")]
