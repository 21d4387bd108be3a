source("models/reference.R")
d <- transform(read("lung"), years = time / 365, died = status == 2)
fit <- flexsurvreg(Surv(years, died) ~ sex, data = d, dist = "weibull", anc = list(shape = ~sex), control = list(reltol = 1e-15, ndeps = rep(1e-5, 4)))
record("ancillary", "flexsurvreg", coef(fit), vcov(fit), fit$loglik,
       function(p) c(`coef[sex]` = p[3], `shape_coef[sex]` = p[4], shape = exp(p[1]), scale = exp(p[2])))
