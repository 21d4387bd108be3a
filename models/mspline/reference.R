source("models/reference.R")
lung <- read("lung"); last <- with(lung, max(time[status == 2]))
basis <- function(t) splines::splineDesign(c(rep(0, 4), 300, rep(last, 4)), pmin(t, last))
days <- seq_len(max(lung$time))
# Simpson's rule is exact for a cubic, and the knots are whole days.
areas <- apply((basis(days - 1) + 4 * basis(days - 0.5) + basis(days)) / 6, 2, cumsum)[lung$time, ]
record_maximum("mspline", function(p) with(lung, sum((status == 2) * (log(basis(time) %*% exp(p[-1])) + p[1] * sex) - areas %*% exp(p[-1]) * exp(p[1] * sex))),
               c(0, rep(-5, 5)), function(p) c(`coef[sex]` = p[1], setNames(exp(p[-1]), sprintf("rate[%d]", 1:5))))
