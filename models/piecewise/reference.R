source("models/reference.R")
pieces <- survSplit(Surv(start, stop, event) ~ ., read("heart"), cut = c(20, 60, 200), episode = "piece")
record_poisson("piecewise", pieces, c("age", "transplant"), sprintf("rate[%d]", 1:4))
