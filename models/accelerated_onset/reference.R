source("models/reference.R")
d <- data.frame(years = c(outer(qexp(ppoints(40)), c(1, 100, 1 / 3, 100))), exposed = rep(0:1, each = 80))
record_maximum("accelerated_onset", function(p) with(d, sum(log(p[4] * dexp(years, exp(p[2] + p[1] * exposed)) + (1 - p[4]) * dexp(years, exp(p[3]))))),
               c(1, 0, -4.6, 0.5), function(p) c(`coef[exposed]` = p[1], affected_rate = exp(p[2]), unaffected_rate = exp(p[3]), affected_weight = p[4]))
