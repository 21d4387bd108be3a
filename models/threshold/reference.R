source("models/reference.R")
d <- subset(read("rats"), sex == "f")
record_maximum("threshold", function(p) with(d, {
  S <- function(t) pweibull(t - 10 * p[4], p[2], 100 * p[3], lower.tail = FALSE)^exp(p[1] * rx)
  sum(log(ifelse(status == 1, S(time - 1) - S(time), S(time))))
}), c(0.9, 2.5, 1.2, 2), function(p) c(`coef[rx]` = p[1], shape = p[2], scale = 100 * p[3], threshold = 10 * p[4]))
