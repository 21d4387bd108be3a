# Writes royston_parmar.json: flexsurvspline with 0 to 4 inner knots, on the hazard and the odds scale.
# Run from the project's root, as `make references` does. Any other warning than the one below is a failure.
options(warn = 2)
suppressPackageStartupMessages({library(survival); library(flexsurv); library(jsonlite)})

read <- function(name) read.csv(file.path("bayesurv", "datasets", "tables", paste0(name, ".csv")))
# Deaths as they would be found at visits on day 1 and every 60 days.
visits <- transform(read("lung"), lower = ifelse(status == 2, pmax(60 * ceiling(time / 60) - 60, 1), time),
                    upper = ifelse(status == 2, 60 * ceiling(time / 60), NA))
bcdeter <- transform(read("bcdeter"), lower = ifelse(lower > 0, lower, NA))
cases <- list(
  lung = list(Surv(time, status == 2) ~ sex, read("lung")),
  veteran = list(Surv(time, status) ~ 1, read("veteran")),
  colon = list(Surv(time, status) ~ node4, subset(read("colon"), etype == 1)),
  heart = list(Surv(start, stop, event) ~ surgery + transplant, read("heart")),
  bcdeter = list(Surv(lower, upper, type = "interval2") ~ treat, bcdeter),
  visits = list(Surv(lower / 365, upper / 365, type = "interval2") ~ sex, visits))

# With intervals, flexsurv differentiates numerically, and stops short of the maximum unless its steps are made smaller.
answer <- function(case, k, ...) {
  control <- list(reltol = 1e-15, maxit = 10000, ndeps = rep(1e-4, k + 2 + length(all.vars(case[[1]][[3]]))))
  # On its way it tries splines that fall, under which an interval has a negative probability.
  fit <- withCallingHandlers(flexsurvspline(case[[1]], data = case[[2]], k = k, ..., control = control),
                             warning = function(w) if (conditionMessage(w) == "NaNs produced") invokeRestart("muffleWarning"))
  stopifnot(fit$opt$convergence == 0)
  gamma <- fit$res[seq_along(fit$knots), "est"]
  grid <- seq(min(fit$knots), max(fit$knots), length.out = 2000)
  list(log_likelihood = fit$loglik, knots = unname(exp(fit$knots)), estimate = as.list(fit$res[, "est"]),
       se = as.list(fit$res[, "se"]), rises = min(dbasis(fit$knots, grid) %*% gamma) > 0)
}
answers <- lapply(cases, function(case) sapply(c("hazard", "odds"), simplify = FALSE, function(scale)
  lapply(0:4, function(k) answer(case, k = k, scale = scale))))
answers$stated <- answer(cases$lung, k = 2, knots = log(c(100, 400)), bknots = log(c(20, 1500)))
write_json(answers, "tests/recorded/royston_parmar.json", auto_unbox = TRUE, digits = I(10), pretty = TRUE)
