source("models/reference.R")
fit <- survreg(Surv(time, cens) ~ I(treat == "control"), read("gehan"), dist = "exponential")
record("exponential", "survreg", coef(fit), vcov(fit), logLik(fit), function(p) c(`coef[treat[control]]` = -p[2], rate = exp(-p[1])))
