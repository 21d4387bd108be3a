source("models/reference.R")
fit <- coxph(Surv(time, status) ~ trt + karno + strata(celltype), read("veteran"))
record("cox", "coxph", coef(fit), vcov(fit), logLik(fit), function(p) c(`coef[trt]` = p[1], `coef[karno]` = p[2]))
