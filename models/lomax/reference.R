source("models/reference.R")
d <- transform(subset(read("colon"), etype == 1), years = time / 365)
scale <- function(p) exp(p[3] + p[1] * d$node4)
record_censored("lomax", d$years, d$status == 1, function(t, p) (1 + t / scale(p))^-exp(p[2]),
                function(t, p) exp(p[2]) / scale(p) * (1 + t / scale(p))^(-exp(p[2]) - 1), c(-1, -1, 0),
                function(p) c(`coef[node4]` = p[1], shape = exp(p[2]), scale = exp(p[3])))
