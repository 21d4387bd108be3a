source("models/reference.R")
lung <- transform(read("lung"), female = sex - 1, start = 0, stop = time, event = 1 * (status == 2))
pieces <- survSplit(Surv(start, stop, event) ~ ., lung, cut = c(100, 200, 400, 700), episode = "piece")
record_poisson("gamma_process", pieces, "female", sprintf("rate[%d]", c(100, 200, 400, 700, 1022)))
