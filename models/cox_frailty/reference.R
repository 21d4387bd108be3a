source("models/reference.R")
fit <- coxph(Surv(futime, status) ~ trt + frailty(id, "gaussian"), read("retinopathy"))
record("cox_frailty", "coxph with frailty", coef(fit), fit$var, NA, function(p) c(`coef[trt]` = p))
