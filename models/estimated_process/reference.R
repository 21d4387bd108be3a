source("models/reference.R")
# Each q integrates out as a ratio of beta functions, and the other three parameters are summed over a grid of their logs.
rows <- subset(read("colon"), etype == 1)
edges <- c(0, 90, 180, 270, 365, 545, 730, 1095, 1460, 1825, 2920)
logs <- expand.grid(seq(0, 13, length = 105), seq(-1.8, 0.6, length = 81), seq(6, 10.5, length = 91))
grid <- setNames(exp(logs), c("concentration", "guess_shape", "guess_scale"))
guess <- function(t) pweibull(t, grid$guess_shape, grid$guess_scale, lower.tail = FALSE)
density <- dnorm(logs[[1]], 4.5, 2.5, TRUE) + dnorm(logs[[2]], 0, 1, TRUE) + dnorm(logs[[3]], 8, 1, TRUE)
for (j in seq_along(edges)[-1]) {
  from <- edges[j - 1]; to <- edges[j]
  fails <- with(rows, status == 1 & time > from & time <= to)
  survivors <- sum(pmin(pmax((rows$time[!fails] - from) / (to - from), 0), 1))
  a <- grid$concentration * (guess(from) - guess(to)); b <- grid$concentration * guess(to)
  density <- density + lbeta(a + sum(fails), b + survivors) - lbeta(a, b)
}
moments <- cov.wt(grid, exp(density - max(density)), method = "ML")
record("estimated_process", "quadrature of the posterior, written in R", moments$center, moments$cov, NA,
       function(p) setNames(p, names(grid)))
