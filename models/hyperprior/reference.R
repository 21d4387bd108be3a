source("models/reference.R")
terms <- c("obstruct", "perfor", "adhere", "surg"); sds <- seq(0.001, 2.5, 0.002)
priors <- lapply(sds, function(sd) list(mean = numeric(4), covariance = diag(sd^2, 4)))
record_posterior("hyperprior", recurrences(terms), priors, dnorm(sds, 0, 0.5), terms)
