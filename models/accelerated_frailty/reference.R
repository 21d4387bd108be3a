source("models/reference.R")
eyes <- read("retinopathy"); z <- seq(-8, 8, 0.2)
record_maximum("accelerated_frailty", function(p) {
  mu <- outer(p[2] + p[1] * eyes$trt, exp(p[4]) * z, "+")
  terms <- eyes$status * dlnorm(eyes$futime, mu, exp(p[3]), TRUE) + (1 - eyes$status) * plnorm(eyes$futime, mu, exp(p[3]), FALSE, TRUE)
  sum(log(exp(rowsum(matrix(terms, nrow(eyes)), eyes$id)) %*% (dnorm(z) * 0.2)))
}, c(1, 4, 0.5, 0), function(p) c(`coef[trt]` = p[1], mu = p[2], sigma = exp(p[3]), frailty_sd = exp(p[4])))
