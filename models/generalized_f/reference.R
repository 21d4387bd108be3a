source("models/reference.R")
fit <- flexsurvreg(Surv(time, status) ~ I(karno / 20 - 3), data = read("veteran"), dist = "genf", inits = c(4.4, 0.8, 0.4, 1, 0.8),
                   control = list(reltol = 1e-15, ndeps = rep(1e-4, 5), maxit = 1000))
record("generalized_f", "flexsurvreg", coef(fit), vcov(fit), fit$loglik,
       function(p) c(`coef[karno]` = p[5] / 20, mu = p[1] - 3 * p[5], sigma = exp(p[2]), Q = p[3], P = exp(p[4])))
