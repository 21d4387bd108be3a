source("models/reference.R")
d <- transform(read("lung"), years = time / 365, died = status == 2)
density <- function(t, p) { x <- p[1] * t; p[1] * exp(-x) * (1 + p[2] * (x - 1) + p[3] * (x^2 - 4 * x + 2)) }
survival <- function(t, p) vapply(t, function(from) integrate(density, from, Inf, p = p, rel.tol = 1e-12)$value, 0)
record_censored("laguerre", d$years, d$died, survival, density, c(1.8, 1, 0.1), function(p) c(rate = p[1], k1 = p[2], k2 = p[3]))
