source("models/reference.R")
terms <- c("sex", "age", "obstruct", "perfor", "adhere", "extent", "surg", "node4"); fit <- recurrences(terms)
spreads <- apply(fit$x, 2, function(x) if (length(unique(x)) == 2) diff(range(x)) / 2 else sqrt(mean((x - mean(x))^2)))
# The scales are drawn from their prior, but for the global one, which is drawn wider and then weighted.
set.seed(1); count <- 30000; expected <- 2 / 6 / sqrt(fit$nevent); global <- abs(rcauchy(count, 0, 4 * expected))
priors <- lapply(global, function(tau) list(
  mean = numeric(8), covariance = diag(1 / ((tau * rcauchy(8))^-2 + rgamma(1, 2, 2)) / spreads^2)))
record_posterior("horseshoe", fit, priors, dcauchy(global, 0, expected) / dcauchy(global, 0, 4 * expected), terms)
