source("models/reference.R")
wheels <- with(read("turbine"), data.frame(lower = c(NA * hours, hours), upper = c(hours, NA * hours), n = c(failed, inspected - failed)))
fit <- survreg(Surv(lower, upper, type = "interval2") ~ 1, subset(wheels, n > 0), weights = n, dist = "lognormal")
record("lognormal", "survreg", c(coef(fit), log(fit$scale)), vcov(fit), logLik(fit), function(p) c(mu = p[1], sigma = exp(p[2])))
