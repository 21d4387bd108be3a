source("models/reference.R")
priors <- lapply(c(0.02, 0.5), function(sd) list(
  mean = c(-0.2, -0.3, 0), covariance = rbind(c(0.02, 0.015, 0), c(0.015, 0.02, 0), c(0, 0, sd^2))))
record_posterior("informed_priors", recurrences(c("rx", "sex")), priors, c(0.8, 0.2), c("rx[Lev]", "rx[Lev+5FU]", "sex"))
