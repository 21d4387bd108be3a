source("models/reference.R")
d <- subset(read("channing"), ageentry < age)
record_maximum("normal", function(p) with(d, {
  beyond <- function(t) pnorm(t / 120, p[1], p[2], lower.tail = FALSE, log.p = TRUE)
  sum(ifelse(death == 1, dnorm(age / 12, 10 * p[1], 10 * p[2], log = TRUE), beyond(age)) - beyond(ageentry))
}), c(8, 1), function(p) c(mu = 10 * p[1], sigma = 10 * p[2]))
