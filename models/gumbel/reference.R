source("models/reference.R")
joint <- quote(exp(-(H1^a + H2^a)^(1 / a)))
record_eyes("gumbel", differentiated(joint), "theta", function(x) 1 + exp(x))
