source("models/reference.R")
d <- read("heart"); last <- !duplicated(d$id, fromLast = TRUE)
record_maximum("accumulated_clock", function(p) {
  pace <- exp(-p[1] * d$age / 10 - p[2] * d$transplant); aged <- rowsum(pace * (d$stop - d$start), d$id)[, 1]
  sum(log(ifelse(d$event[last] == 1, pace[last] * dllogis(aged, p[3], exp(p[4])), 1 - pllogis(aged, p[3], exp(p[4])))))
}, c(-0.5, 0, 0.7, 5), function(p) c(`coef[age]` = p[1] / 10, `coef[transplant]` = p[2], shape = p[3], scale = exp(p[4])))
