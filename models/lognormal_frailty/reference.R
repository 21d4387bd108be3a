source("models/reference.R")
z <- seq(-9, 9, 0.1)
moment <- function(k, H, a) exp(-outer(H, exp(a * z))) %*% (exp(k * a * z) * dnorm(z) * 0.1)
record_eyes("lognormal_frailty", function(H1, H2, a) sapply(c(0, 1, 1, 2), moment, H1 + H2, a), "frailty_sd", exp)
