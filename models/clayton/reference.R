source("models/reference.R")
joint <- quote((exp(a * H1) + exp(a * H2) - 1)^(-1 / a))
record_eyes("clayton", differentiated(joint), "theta", exp)
