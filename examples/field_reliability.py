"""Seventy generator fans in the field: how long do they last, and how many will fail next year?

It writes fans.png to the current folder.
"""

import bayesurv as bsv

fit = bsv.AcceleratedFailureTime("Surv(hours, status) ~ 1", bsv.datasets.load("genfan")).fit(random_seed=1)
b10 = fit.b_life(percent=10)
print(b10, f"With probability 0.95, B10 exceeds {b10.lower_bound(0.95):,.0f} hours.", sep="\n", end="\n\n")
fit.plot_probability().figure.savefig("fans.png")
failures = fit.forecast(period=1, usage=2000, random_seed=1)  # each surviving fan runs 2,000 hours a year
print(failures, f"{failures.upper_bound(0.95):.0f} spares are enough, with probability 0.95.", sep="\n")
