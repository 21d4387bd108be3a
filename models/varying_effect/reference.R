source("models/reference.R")
fit <- coxph(Surv(time, status) ~ karno + tt(karno), read("veteran"), tt = function(x, t, ...) x * log(t))
record("varying_effect", "coxph", coef(fit), vcov(fit), logLik(fit), function(p) c(`coef[karno]` = p[1], `coef[karno:log(t)]` = p[2]))
