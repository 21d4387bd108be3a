source("models/reference.R")
joint <- quote(-log(1 + (exp(-a * exp(-H1)) - 1) * (exp(-a * exp(-H2)) - 1) / (exp(-a) - 1)) / a)
record_eyes("frank", differentiated(joint), "theta", identity, start = 2)
