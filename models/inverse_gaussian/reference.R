source("models/reference.R")
d <- read("bcdeter")
record_maximum("inverse_gaussian", function(p) with(d, {
  mean <- exp(p[2] + p[1] * treat); shape <- exp(p[3] + p[1] * treat)
  F <- function(t) pnorm(sqrt(shape / t) * (t / mean - 1)) + exp(2 * shape / mean) * pnorm(-sqrt(shape / t) * (t / mean + 1))
  density <- sqrt(shape / (2 * pi * lower^3)) * exp(-shape * (lower - mean)^2 / (2 * mean^2 * lower))
  sum(log(ifelse(is.na(upper), 1 - F(lower), ifelse(lower == upper, density, F(upper) - F(lower)))))
}), c(-0.3, 4, 4), function(p) c(`coef[treat]` = p[1], mean = exp(p[2]), shape = exp(p[3])))
