source("models/reference.R")
d <- data.frame(machine = 0:99 %% 2); d$time <- exp(0.4 * d$machine) * qexp((1:100 - 0.5) / 100)^0.4
record_maximum("length_biased", function(p) with(d, {
  scale <- exp(p[3] + p[1] * machine)
  sum(log(time * dweibull(time, p[2], scale) / (scale * gamma(1 + 1 / p[2]))))
}), c(0.4, 1.8, 0), function(p) c(`coef[machine]` = p[1], shape = p[2], scale = exp(p[3])))
