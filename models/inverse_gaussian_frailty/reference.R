source("models/reference.R")
record_eyes("inverse_gaussian_frailty", differentiated(quote(exp((1 - sqrt(1 + 2 * a * (H1 + H2))) / a))), "frailty_variance", exp)
