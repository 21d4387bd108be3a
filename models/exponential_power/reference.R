source("models/reference.R")
d <- transform(read("lung"), years = time / 365, died = status == 2)
record_maximum("exponential_power", function(p) with(d, {
  z <- (years / exp(p[3] + p[1] * sex))^p[2]
  sum(died * (log(p[2] * z / years) + z) - expm1(z))
}), c(0.3, 1, 0.3), function(p) c(`coef[sex]` = p[1], shape = p[2], scale = exp(p[3])))
