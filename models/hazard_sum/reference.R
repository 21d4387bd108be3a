source("models/reference.R")
unit <- 1:150 - 0.5; d <- data.frame(years = pmin(qweibull(unit / 150, 0.5, 20), qweibull((unit * 0.618) %% 1, 5, 10)), death = 1)
record_maximum("hazard_sum", function(p) with(d, {
  q <- exp(p)
  sum(death * log(hweibull(years, q[1], q[2]) + hweibull(years, q[3], q[4])) - Hweibull(years, q[1], q[2]) - Hweibull(years, q[3], q[4]))
}), log(c(0.5, 20, 5, 10)), function(p) setNames(exp(p), c("early_shape", "early_scale", "late_shape", "late_scale")))
