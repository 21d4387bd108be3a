source("models/reference.R")
fit <- flexsurvreg(Surv(induct) ~ 1, data = subset(read("aids"), adult == 0), rtrunc = 8 - infect, dist = "gamma",
                   inits = c(2, 1), control = list(reltol = 1e-15))
record("gamma", "flexsurvreg", coef(fit), vcov(fit), fit$loglik, function(p) c(shape = exp(p[1]), rate = exp(p[2])))
