"""From a three-year trial to a lifetime: how many years does the treatment add, and what does that number rest on?

The trial and the registry are simulated, so that the true answer is known. The disease's own hazard falls with time,
the treatment's effect on it wears off between years 3 and 8, and the patients also die as the population does.
"""

import numpy as np
import pandas as pd

import bayesurv as bsv

AGE, DISCOUNT, HAZARD_RATIO = 65, 0.035, 0.6
rng, rates = np.random.default_rng(1), bsv.datasets.load("us_life").query("year == 2010 and sex == 'F'")

# The truth, on a grid of days.
t = (np.arange(60 * 365) + 0.5) / 365
excess = 0.03 + 0.3 * np.exp(-t / 3)
other = rates["rate"].to_numpy()[np.minimum(AGE + t, 109).astype(int)]
hazards = {"control": excess + other, "treated": excess * HAZARD_RATIO ** np.interp(t, [3, 8], [1, 0]) + other}
worn = {arm: np.cumsum(hazard) / 365 for arm, hazard in hazards.items()}
true_years = {arm: (np.exp(-each) * (1 + DISCOUNT) ** -t).sum() / 365 for arm, each in worn.items()}

# A trial of 600 patients that stops after three years, and a registry of untreated patients from year 3 to year 15.
life = np.concatenate([np.interp(rng.exponential(size=300), each, t) for each in worn.values()])
trial = pd.DataFrame({"arm": np.repeat(list(worn), 300), "years": np.minimum(life, 3), "died": life < 3})
followed = np.interp(rng.exponential(size=1500), worn["control"], t)
registry = pd.DataFrame({"start": np.arange(3, 15, 2), "stop": np.arange(5, 17, 2), "arm": "control"})
registry["n"], registry["r"] = ([(followed > time).sum() for time in registry[end]] for end in ("start", "stop"))
population = bsv.LifeTable(rates[["age", "rate"]], age=AGE)

# One source at a time.
sources = {
    "Weibull, trial alone": {"baseline": "weibull"},
    "spline, trial alone": {"baseline": bsv.MSpline(horizon=30)},
    "+ life table": {"baseline": bsv.MSpline(horizon=30), "background": population},
    "+ registry": {"background": population, "external": registry},
}
fits = {
    name: bsv.ProportionalHazards("Surv(years, died) ~ arm", trial, **options).fit(random_seed=1)
    for name, options in sources.items()
}
steps = [(name, fit, None) for name, fit in fits.items()]
steps.append(("+ waning from 3 to 8", fits["+ registry"], bsv.Waning("arm", start=3, end=8)))


def in_words(prediction: bsv.Prediction) -> str:
    return "{median:.2f} ({lower:.2f}, {upper:.2f})".format(**prediction.summary().iloc[0])


lines = {}
for name, fit, waning in steps:
    control = fit.rmst({"arm": ["control"]}, horizon=45, discount=DISCOUNT, draws=1000)
    gain = fit.contrast("arm", "rmst", at=45, discount=DISCOUNT, waning=waning, draws=1000)
    lines[name] = [in_words(control), in_words(gain), f"{gain.extrapolated():.0%}"]
lines["the truth"] = [f"{true_years['control']:.2f}", f"{true_years['treated'] - true_years['control']:.2f}", ""]

print("Discounted years of life up to age 110, with 95% intervals")
print(pd.DataFrame(lines, index=["control", "gain", "of which extrapolated"]).T.to_string())
print("\nThe registry beside the model")
print(fits["+ registry"].check_external().round(2).to_string())
