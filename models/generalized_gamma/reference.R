source("models/reference.R")
fit <- flexsurvreg(Surv(time / 365, status == 2) ~ sex, data = read("lung"), dist = "gengamma", inits = c(0, 0.8, 0.8, 0),
                   control = list(reltol = 1e-15, ndeps = rep(1e-5, 4)))
record("generalized_gamma", "flexsurvreg", coef(fit), vcov(fit), fit$loglik, function(p) c(`coef[sex]` = p[4], mu = p[1], sigma = exp(p[2]), Q = p[3]))
