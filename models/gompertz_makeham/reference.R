source("models/reference.R")
d <- transform(read("mgus2"), from = age / 10, to = age / 10 + futime / 120, male = sex == "M")
record_maximum("gompertz_makeham", function(p) with(d, {
  H <- function(t) exp(p[2]) * t + exp(p[4] + p[3] * (t - 8)) / p[3]
  sum(death * (p[1] * male + log(exp(p[2]) + exp(p[4] + p[3] * (to - 8)))) - exp(p[1] * male) * (H(to) - H(from)))
}), c(0.3, -2, 0.8, -0.5), function(p) c(`coef[sex[M]]` = p[1], constant = exp(p[2]), shape = p[3], rate = exp(p[4] - 8 * p[3])))
