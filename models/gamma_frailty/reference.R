source("models/reference.R")
record_eyes("gamma_frailty", differentiated(quote((1 + a * (H1 + H2))^(-1 / a))), "frailty_variance", exp)
