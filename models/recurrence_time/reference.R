source("models/reference.R")
d <- data.frame(machine = 0:99 %% 2); d$time <- exp(0.4 * d$machine) * qexp((1:100 - 0.5) / 100)^0.8
record_maximum("recurrence_time", function(p) with(d, {
  scale <- exp(p[3] + p[1] * machine)
  sum(log(pweibull(time, p[2], scale, lower.tail = FALSE) / (scale * gamma(1 + 1 / p[2]))))
}), c(0.4, 1.8, 0), function(p) c(`coef[machine]` = p[1], shape = p[2], scale = exp(p[3])))
