source("models/reference.R")
fit <- flexsurvreg(Surv(ageentry / 120 - 6, age / 120 - 6, death) ~ gender, data = subset(read("channing"), ageentry < age),
                   dist = "gompertz", inits = c(1, 0.1, 0), control = list(reltol = 1e-15, ndeps = rep(1e-5, 3)))
record("gompertz", "flexsurvreg", coef(fit), vcov(fit), fit$loglik, function(p) c(`coef[gender]` = p[3], shape = p[1], rate = exp(p[2])))
