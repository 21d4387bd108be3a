source("models/reference.R")
gehan <- read("gehan")
record_maximum("hurt", function(p) with(gehan, sum(dexp(time, exp(p[2 - cens]), log = TRUE) + pexp(time, exp(p[1 + cens]), FALSE, TRUE))),
               c(-3, -3), function(p) c(`relapse::rate` = exp(p[1]), `censoring::rate` = exp(p[2])))
