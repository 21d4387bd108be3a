source("models/reference.R")
d <- transform(subset(read("mgus2"), age >= 80), years = futime / 12)
record_maximum("successive", function(p) with(d, {
  H <- exp(p[2]) * pmin(years, 0.5) + Hgompertz(pmax(years, 0.5), p[3], exp(p[4])) - Hgompertz(0.5, p[3], exp(p[4]))
  sum(death * (p[1] * (sex == "M") + ifelse(years <= 0.5, p[2], p[4] + p[3] * years)) - exp(p[1] * (sex == "M")) * H)
}), c(0.2, -1, 0.1, -2), function(p) c(`coef[sex[M]]` = p[1], early_rate = exp(p[2]), late_shape = p[3], late_rate = exp(p[4])))
