source("models/reference.R")
fit <- summary(survfit(Surv(time, cens) ~ 1, subset(read("gehan"), treat == "6-MP")))
q <- 1 - fit$surv / c(1, head(fit$surv, -1))
record("dirichlet_process", "survfit", q, diag(q * (1 - q) / fit$n.risk), with(fit, sum(n.event * log(q) + (n.risk - n.event) * log(1 - q))),
       function(p) setNames(p, sprintf("q[%d]", fit$time)))
