source("models/reference.R")
fit <- flexsurvreg(Surv(age / 10 - 2, age / 10 - 2 + futime / 120, death) ~ sex, data = read("mgus2"), dist = "gompertz",
                   inits = c(0.6, 0.03, 0.3), control = list(reltol = 1e-15, ndeps = rep(1e-5, 3)))
record("transferred_origin", "flexsurvreg", coef(fit), vcov(fit), fit$loglik, function(p) c(`coef[sex[M]]` = p[3] / p[1], shape = p[1], rate = exp(p[2] - 2 * p[1])))
