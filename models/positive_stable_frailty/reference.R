source("models/reference.R")
record_eyes("positive_stable_frailty", differentiated(quote(exp(-(H1 + H2)^a))), "frailty_alpha", plogis)
