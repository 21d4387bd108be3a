source("models/reference.R")
fit <- survreg(Surv(time, status == 2) ~ age + sex, read("lung"))
record("weibull", "survreg", c(coef(fit), log(fit$scale)), vcov(fit), logLik(fit),
       function(p) c(`coef[age]` = p[2], `coef[sex]` = p[3], shape = exp(-p[4]), scale = exp(p[1])))
