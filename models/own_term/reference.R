source("models/reference.R")
colon <- subset(read("colon"), etype == 2 & !is.na(nodes)); x <- colon$rx == "Lev+5FU"
ratio <- function(p) exp(p[1] * x + p[2] * colon$nodes / (exp(p[3]) + colon$nodes))
survival <- function(t, p) exp(-ratio(p) * (t / exp(p[5]))^exp(p[4]))
record_censored("own_term", colon$time / 365, colon$status == 1, survival,
                function(t, p) survival(t, p) * ratio(p) * exp(p[4] - p[5]) * (t / exp(p[5]))^(exp(p[4]) - 1), c(0, 2, 2, 0, 3),
                function(p) c(`coef[treated]` = p[1], top = p[2], half = exp(p[3]), shape = exp(p[4]), scale = exp(p[5])))
