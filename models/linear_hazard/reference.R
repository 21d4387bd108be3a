source("models/reference.R")
d <- transform(read("lung"), years = time / 365, died = status == 2)
record_maximum("linear_hazard", function(p) with(d,
  sum(died * (p[1] * sex + log(p[2] + p[3] * years)) - exp(p[1] * sex) * (p[2] * years + p[3] * years^2 / 2))),
  c(-0.5, 1, 1), function(p) c(`coef[sex]` = p[1], intercept = p[2], slope = p[3]))
