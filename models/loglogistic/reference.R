source("models/reference.R")
fit <- survreg(Surv(ifelse(lower > 0, lower, NA), upper, type = "interval2") ~ treat, read("bcdeter"), dist = "loglogistic")
record("loglogistic", "survreg", c(coef(fit), log(fit$scale)), vcov(fit), logLik(fit),
       function(p) c(`coef[treat]` = -p[2] / exp(p[3]), shape = exp(-p[3]), scale = exp(p[1])))
