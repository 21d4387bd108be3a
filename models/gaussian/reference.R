source("models/reference.R")
density <- function(x, y, r) dnorm(x) * dnorm(y, r * x, sqrt(1 - r^2))
record_eyes("gaussian", function(H1, H2, a) {
  x <- qnorm(exp(-H1)); y <- qnorm(exp(-H2)); spread <- sqrt(1 - a^2)
  # The distribution function grows with the correlation at the rate of the density (Plackett), here by Simpson's rule.
  gain <- sapply(a * 0:40 / 40, function(r) density(x, y, r)) %*% c(1, rep(c(4, 2), 19), 4, 1) * a / 120
  cbind(exp(-H1 - H2) + gain, exp(-H1) * pnorm(y, a * x, spread), exp(-H2) * pnorm(x, a * y, spread),
        exp(-H1 - H2) * density(x, y, a) / (dnorm(x) * dnorm(y)))
}, "rho", tanh)
