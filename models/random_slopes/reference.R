source("models/reference.R")
trial <- read("eortc"); z <- expand.grid(first = seq(-6, 6, 0.2), second = seq(-6, 6, 0.2))
weights <- dnorm(z$first) * dnorm(z$second) * 0.2^2
by_arm <- function(x) tapply(x, list(trial$center, trial$trt), sum, default = 0)
log_likelihood <- function(p) {
  H <- exp(p[1] * trial$trt) * (trial$y / exp(p[3]))^exp(p[2]); a <- exp(p[4]) * z$first
  effects <- rbind(a, a + exp(p[5]) * z$second)
  logs <- by_arm(trial$uncens) %*% effects - by_arm(H) %*% exp(effects)
  sum(trial$uncens * log(exp(p[2]) * H / trial$y)) + sum(log(exp(logs) %*% weights))
}
best <- maximum(log_likelihood, c(0.7, 0, 8.4, -1.5, -1.3))
record("random_slopes", "its likelihood, written in R", best$theta, best$covariance, NA, function(p)
  c(`coef[trt]` = p[1], shape = exp(p[2]), scale = exp(p[3]), frailty_sd = exp(p[4]),
    `slope_sd[center, trt]` = exp(p[5])))
