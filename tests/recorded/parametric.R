# Writes parametric.json: R's maximum-likelihood fits, converted to bayesurv's parameters.
# Run from the project's root, as `make references` does. Any warning is a failure.
options(warn = 2)
suppressPackageStartupMessages({library(survival); library(flexsurv); library(jsonlite)})

read <- function(name) read.csv(file.path("bayesurv", "datasets", "tables", paste0(name, ".csv")))

# Each table as (lower, upper, entry, observed_by, weight) and a design matrix with bayesurv's term names.
study <- function(lower, upper, x, entry = 0, observed_by = Inf, weight = 1) {
  list(rows = data.frame(lower, upper, entry, observed_by, weight), x = x)
}
censored <- function(time, event) ifelse(event, time, Inf)
studies <- list(
  lung = with(read("lung"), study(time, censored(time, status == 2), cbind(age, sex))),
  veteran = with(read("veteran"), study(time, censored(time, status == 1), cbind(
    trt, `celltype[smallcell]` = celltype == "smallcell", `celltype[adeno]` = celltype == "adeno",
    `celltype[large]` = celltype == "large", karno))),
  bcdeter = with(read("bcdeter"), study(lower, ifelse(is.na(upper), Inf, upper), cbind(treat))),
  channing = with(subset(read("channing"), ageentry < age),
                  study(age, censored(age, death == 1), cbind(gender), entry = ageentry)),
  turbine = with(read("turbine"), {
    weight <- c(failed, inspected - failed)
    used <- weight > 0
    study(c(0 * hours, hours)[used], c(hours, Inf * hours)[used], matrix(0, sum(used), 0), weight = weight[used])
  }),
  # The adults alone have no maximum: they show only the rising start of their distribution.
  aids = with(subset(read("aids"), adult == 0), study(induct, induct, matrix(0, length(induct), 0), observed_by = 8 - infect))
)

parameters <- list(
  exponential = "rate", weibull = c("shape", "scale"), gamma = c("shape", "rate"), lognormal = c("mu", "sigma"),
  loglogistic = c("shape", "scale"), gompertz = c("shape", "rate"), generalized_gamma = c("mu", "sigma", "Q"))
suffix <- c(exponential = "exp", weibull = "weibull", gamma = "gamma", lognormal = "lnorm",
            loglogistic = "llogis", gompertz = "gompertz", generalized_gamma = "gengamma")
is_positive <- function(family) !(parameters[[family]] %in% c("mu", "Q") | (family == "gompertz" & parameters[[family]] == "shape"))

answers <- list()
# `convert` takes the engine's parameters to bayesurv's; standard errors follow by the delta method.
record <- function(name, model, family, engine, theta, covariance, log_likelihood, convert) {
  jacobian <- numDeriv::jacobian(convert, theta)
  labels <- c(sprintf("coef[%s]", colnames(studies[[name]]$x)), parameters[[family]])
  answers[[length(answers) + 1]] <<- list(
    data = name, model = model, baseline = family, engine = engine, log_likelihood = log_likelihood,
    estimate = as.list(setNames(unname(convert(theta)), labels)),
    se = as.list(setNames(sqrt(diag(jacobian %*% covariance %*% t(jacobian))), labels)))
}

response <- function(rows) with(rows, {
  if (any(entry > 0)) Surv(entry, lower, is.finite(upper))
  else if (all(lower == upper | is.infinite(upper))) Surv(lower, is.finite(upper))
  else Surv(ifelse(lower == 0, NA, lower), ifelse(is.finite(upper), upper, NA), type = "interval2")
})

by_survreg <- function(name, model, family) {
  s <- studies[[name]]; y <- response(s$rows); x <- s$x; k <- ncol(x)
  fit <- survreg(if (k) y ~ x else y ~ 1, weights = s$rows$weight, dist = family,
                 control = survreg.control(rel.tolerance = 1e-13, maxiter = 200))
  theta <- c(coef(fit), if (family != "exponential") log(fit$scale))
  record(name, model, family, "survreg", theta, vcov(fit), fit$loglik[2], function(theta) {
    sigma <- if (family == "exponential") 1 else exp(theta[k + 2])
    beta <- theta[1 + seq_len(k)] * if (model == "aft") 1 else -1 / sigma
    c(beta, switch(family, exponential = exp(-theta[1]), lognormal = c(theta[1], sigma), c(1 / sigma, exp(theta[1]))))
  })
}

# Starting values in units of the mean recorded time.
starting <- function(name, family) {
  late <- name == "channing"
  switch(family, exponential = if (late) 4 else 0.7, weibull = c(if (late) 9 else 1.3, if (name == "aids") 1.8 else 1.1),
         gamma = if (late) c(60, 58) else c(1.5, 1.3), lognormal = c(0, if (late) 0.12 else 1),
         loglogistic = c(if (late) 14 else 1.5, 1), gompertz = if (late) c(8, 0.002) else c(0.3, 0.5),
         generalized_gamma = c(0.05, if (late) 0.11 else 0.8, 0.8))
}
in_time_units <- function(family, p, unit) switch(family,
  exponential = p / unit, weibull = , loglogistic = p * c(1, unit), gamma = p / c(1, unit), gompertz = p / unit,
  lognormal = , generalized_gamma = replace(p, 1, p[1] + log(unit)))

# flexsurv's finite differences need times and covariates of about unit size.
standardized <- function(name) {
  s <- studies[[name]]
  s$unit <- with(s$rows, mean(ifelse(is.finite(upper), upper, lower)))
  s$rows[1:4] <- s$rows[1:4] / s$unit
  s$centre <- colMeans(s$x); s$spread <- apply(s$x, 2, sd)
  s$z <- if (ncol(s$x)) unname(scale(s$x, s$centre, s$spread)) else s$x
  s$log_jacobian <- -log(s$unit) * with(s$rows, sum(weight[lower == upper]))
  s
}

by_flexsurv <- function(name, model, family) {
  s <- standardized(name); k <- ncol(s$z); m <- length(parameters[[family]])
  frame <- data.frame(y = response(s$rows), w = s$rows$weight, r = s$rows$observed_by, z = s$z)
  formula <- reformulate(c("1", names(frame)[-(1:3)]), "y")
  control <- list(reltol = 1e-15, maxit = 5000, ndeps = rep(1e-5, m + k))
  fit <- flexsurvreg(formula, data = frame, weights = w, rtrunc = r, dist = suffix[[family]],
                     inits = c(starting(name, family), rep(0, k)), control = control, hessian = TRUE)
  location <- match(fit$dlist$location, fit$dlist$pars)
  record(name, model, family, "flexsurvreg", fit$res.t[, "est"], fit$cov, fit$loglik + s$log_jacobian, function(theta) {
    slope <- theta[m + seq_len(k)] / s$spread
    base <- theta[1:m]
    base[location] <- base[location] - sum(slope * s$centre)
    base <- ifelse(is_positive(family), exp(base), base)
    on_rate <- fit$dlist$location == "rate"
    shape <- if (family %in% c("weibull", "loglogistic")) base[1] else 1
    c(slope * if (model == "aft") (if (on_rate) -1 else 1) else (if (on_rate) 1 else -shape),
      in_time_units(family, base, s$unit))
  })
}

# Where R has no such model: the likelihood from R's own distribution functions, maximised by optim.
by_optim <- function(name, model, family) {
  s <- standardized(name); k <- ncol(s$z); m <- length(parameters[[family]]); positive <- is_positive(family)
  natural <- function(theta) ifelse(positive, exp(theta[1:m]), theta[1:m])
  call <- function(prefix, t, p, ...) do.call(paste0(prefix, suffix[[family]]), c(list(t), as.list(p), list(...)))
  log_likelihood <- function(theta) with(s$rows, {
    p <- natural(theta); ratio <- exp(drop(s$z %*% theta[m + seq_len(k)]))
    S0 <- function(t) ifelse(is.finite(t), call("p", t, p, lower.tail = FALSE), 0)
    S <- function(t) switch(model, aft = S0(t / ratio), ph = S0(t)^ratio, po = S0(t) / (S0(t) + ratio * (1 - S0(t))))
    f <- function(t) switch(model, aft = call("d", t / ratio, p) / ratio,
                            ph = ratio * S0(t)^(ratio - 1) * call("d", t, p),
                            po = ratio * call("d", t, p) / (S0(t) + ratio * (1 - S0(t)))^2)
    exact <- lower == upper
    sum(weight * log(ifelse(exact, f(ifelse(exact, lower, 1)), S(lower) - S(upper)) / (S(entry) - S(observed_by))))
  })
  theta <- starting(name, family)
  theta <- c(ifelse(positive, log(abs(theta)), theta), rep(0, k))
  loss <- function(theta) -log_likelihood(theta)
  theta <- optim(theta, loss, method = "BFGS", control = list(reltol = 1e-14, maxit = 5000, fnscale = nrow(s$rows)))$par
  curvature <- function(theta) numDeriv::hessian(function(step) loss(theta + step), 0 * theta, method.args = list(eps = 1e-3))
  for (i in 1:4) theta <- theta - solve(curvature(theta), numDeriv::grad(loss, theta))
  stopifnot(max(abs(numDeriv::grad(loss, theta))) < 1e-4)
  record(name, model, family, "optim", theta, solve(curvature(theta)), log_likelihood(theta) + s$log_jacobian, function(theta) {
    beta <- theta[m + seq_len(k)] / s$spread
    # Under accelerated failure time the baseline is reported for covariates at zero, elsewhere at their means.
    c(beta, in_time_units(family, natural(theta), s$unit * if (model == "aft") exp(-sum(beta * s$centre)) else 1))
  })
}

closed <- list(c("aft", "exponential"), c("aft", "weibull"), c("aft", "lognormal"), c("aft", "loglogistic"),
               c("ph", "exponential"), c("ph", "weibull"), c("po", "loglogistic"))
flexible <- list(c("aft", "gamma"), c("aft", "generalized_gamma"), c("ph", "gompertz"))
for (name in c("lung", "veteran", "bcdeter", "channing", "turbine")) {
  for (pair in closed) (if (name == "channing") by_flexsurv else by_survreg)(name, pair[1], pair[2])
  for (pair in flexible) by_flexsurv(name, pair[1], pair[2])
}
done <- sapply(c(closed, flexible), paste, collapse = " ")
for (model in c("aft", "ph", "po")) for (family in names(parameters)) {
  if (!paste(model, family) %in% done) by_optim("lung", model, family)
}
by_flexsurv("aids", "aft", "gamma")
by_optim("aids", "aft", "weibull")  # flexsurvreg returns its starting values for this one

versions <- list(R = as.character(getRversion()), survival = as.character(packageVersion("survival")),
                 flexsurv = as.character(packageVersion("flexsurv")))
write_json(list(versions = versions, fits = answers), "tests/recorded/parametric.json",
           auto_unbox = TRUE, digits = 10, pretty = TRUE)
