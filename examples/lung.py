"""From a table to an answer: do women with advanced lung cancer outlive men of the same age?"""

import bayesurv as bsv

lung = bsv.datasets.load("lung")
model = bsv.ProportionalHazards("Surv(time, status == 2) ~ age + sex", lung, baseline="weibull")
fit = model.fit(random_seed=1)

print(fit, end="\n\n")
print(fit.compare_frequentist().to_string(), end="\n\n")
print(fit.survival(lung.head(2), times=[180, 365]), end="\n\n")

gain = fit.contrast("sex", "rmst", at=730)
print("Days of life gained over two years:", gain, sep="\n")
print(f"Probability that the gain exceeds 30 days: {gain.probability(above=30):.3f}")
