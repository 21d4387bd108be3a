source("models/reference.R")
d <- transform(subset(read("colon"), etype == 1), years = time / 365)
pieces <- survSplit(Surv(years, status) ~ node4, d, cut = c(0.2, 2, 4), episode = "piece")
record_maximum("box_cox", function(p) with(pieces, {
  h <- (exp(p[1 + piece] / 2) + p[1] * node4 / 2)^2
  sum(status * log(h) - h * (years - tstart))
}), c(0.4, -2.5, -1.5, -2.5, -3.5), function(p) c(`coef[node4]` = p[1], setNames(exp(p[2:5]), sprintf("rate[%d]", 1:4))))
