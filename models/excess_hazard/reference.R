source("models/reference.R")
d <- transform(read("lung"), years = time / 365, died = status == 2)
d$expected <- exp(0.09 * (d$age + d$years) - 9.7)
fit <- flexsurvreg(Surv(years, died) ~ sex, data = d, dist = "weibullPH", bhazard = expected, control = list(reltol = 1e-15, ndeps = rep(1e-5, 3)))
# flexsurv leaves out the background's own cumulative hazard, which is a constant.
record("excess_hazard", "flexsurvreg", coef(fit), vcov(fit), fit$loglik - sum(d$expected * d$years),
       function(p) c(`coef[sex]` = p[3], shape = exp(p[1]), scale = exp(-p[2] / exp(p[1]))))
