source("models/reference.R")
life <- c(qweibull(ppoints(25), 2, 1), qweibull(ppoints(75), 5, 10)); d <- data.frame(years = pmin(life, 12), death = life < 12)
mixed <- function(f, ...) function(t, p) plogis(p[5]) * f(t, exp(p[1]), exp(p[2]), ...) + plogis(-p[5]) * f(t, exp(p[3]), exp(p[4]), ...)
record_censored("mixture", d$years, d$death == 1, mixed(pweibull, lower.tail = FALSE), mixed(dweibull), c(log(c(2, 1, 5, 10)), -1),
                function(p) c(setNames(exp(p[1:4]), c("frail_shape", "frail_scale", "sound_shape", "sound_scale")), frail_weight = plogis(p[5])))
