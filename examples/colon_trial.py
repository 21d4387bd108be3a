"""A whole trial analysis: does levamisole with fluorouracil lengthen life after surgery for colon cancer?

It writes colon_trial.html to the current folder.
"""

import bayesurv as bsv

deaths, term = bsv.datasets.load("colon").query("etype == 2"), "rx[Lev+5FU]"
model = bsv.ProportionalHazards("Surv(time / 365.25, status) ~ rx + sex + age + node4", deaths)
fit = model.fit(random_seed=1)
treated, untreated = (fit.rmst(deaths.assign(rx=arm), horizon=5, average=True) for arm in ("Lev+5FU", "Obs"))
print(fit, treated - untreated, sep="\n\n", end="\n\n")
print(fit.check_proportional_hazards(), fit.predictive_check("rx", random_seed=1), sep="\n\n", end="\n\n")

ranges = {"vague": (0.05, 20), "sceptical": (0.8, 1.25), "hopeful": (0.5, 1)}
priors = {name: {"effect": {term: bsv.Prior.from_interval("LogNormal", *ends)}} for name, ends in ranges.items()}
print(bsv.prior_sensitivity(model, priors, term, below=1, random_seed=1), end="\n\n")
print(bsv.tipping_point(model, term, below=1, random_seed=1))
fit.report("colon_trial.html", title="Adjuvant therapy for colon cancer", horizon=5, unit="years")
