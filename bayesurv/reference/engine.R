# Fits a frequentist counterpart. Rscript engine.R FOLDER KIND VARIANT reads rows.csv, wanted.csv, start.txt and cuts.txt
# from the folder, and writes answer.txt there. The files hold numbers only, under fixed names. Times that are equal but for
# rounding arrive tied. R's own timefix stays off, since its absolute tolerance would merge times in a large unit.
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1]); kind <- arguments[2]; variant <- arguments[3]
say <- function(key, values) {
  text <- if (is.character(values)) gsub("\\s+", " ", paste(values, collapse = " ")) else sprintf("%.17g", as.numeric(values))
  cat(key, "\t", paste(text, collapse = " "), "\n", sep = "", file = "answer.txt", append = TRUE)
}
used <- character()
need <- function(package) {
  if (!requireNamespace(package, quietly = TRUE)) {
    say("missing", package)
    quit(status = 0)
  }
  suppressWarnings(suppressPackageStartupMessages(library(package, character.only = TRUE)))
  used <<- c(used, paste(package, packageVersion(package)))
}
need("survival")
rows <- transform(read.csv("rows.csv"), event = is.finite(upper))
wanted <- read.csv("wanted.csv"); start <- scan("start.txt", quiet = TRUE); cuts <- scan("cuts.txt", quiet = TRUE)
z <- grep("^z", names(rows), value = TRUE)
late <- any(rows$entry > 0); intervals <- with(rows, any(event & lower < upper)); stratified <- any(rows$stratum > 0)
if (late && intervals) {
  say("unsupported", "interval censoring with delayed entry")
  quit(status = 0)
}
# A row that enters at 0 is at risk at 0, which an interval that is open on the left must start earlier to say.
if (late && any(rows$upper == 0)) rows$entry[rows$entry == 0] <- -1
if (intervals) rows <- transform(rows, lower = ifelse(lower > 0, lower, NA), upper = ifelse(event, upper, NA))
response <- if (intervals) 'Surv(lower, upper, type = "interval2")' else if (late) "Surv(entry, lower, event)" else "Surv(lower, event)"
model <- function(..., left = response) as.formula(paste(left, "~", paste(c(..., if (!length(c(...))) "1"), collapse = " + ")), globalenv())
shift <- if (any(rows$shift != 0)) "offset(shift)"
slopes <- function(beta) if (length(z)) drop(as.matrix(wanted[z]) %*% beta) else 0

run <- function(call) {
  say("call", deparse(call))
  eval(call, globalenv())
}
report <- function(theta, covariance, log_likelihood, cumulative = NULL) {
  say("theta", theta); say("covariance", covariance); say("log_likelihood", log_likelihood)
  if (nrow(wanted) && !is.null(cumulative)) {
    steps <- diag(1e-6, length(theta))
    gradient <- matrix(apply(steps, 2, function(h) log(cumulative(theta + h) / cumulative(theta - h)) / 2e-6), nrow(wanted))
    say("curves", c(log(cumulative(theta)), sqrt(rowSums((gradient %*% covariance) * gradient))))
  }
}

by_survreg <- function() {
  fit <- run(bquote(survreg(.(model(z)), rows, dist = .(variant), control = survreg.control(maxiter = 200, rel.tolerance = 1e-12))))
  theta <- c(coef(fit), if (variant != "exponential") log(fit$scale))
  report(theta, vcov(fit), fit$loglik[2], log_linear_hazard)
}
log_linear_hazard <- function(theta) {
  scale <- if (variant == "exponential") 1 else exp(theta[length(theta)])
  -log1p(-psurvreg(wanted$time, theta[1] + slopes(theta[1 + seq_along(z)]), scale, variant))
}

by_flexsurv <- function() {
  need("flexsurv")
  dist <- c(exponential = "exp", weibull = "weibull", lognormal = "lnorm", loglogistic = "llogis", gamma = "gamma",
            generalized_gamma = "gengamma", generalized_f = "genf", gompertz = "gompertz")[[variant]]
  m <- length(start); inits <- signif(c(start, numeric(length(z))), 3)
  call <- bquote(flexsurvreg(.(model(z)), data = rows, dist = .(dist), inits = .(inits),
                             control = list(reltol = 1e-15, maxit = 5000, ndeps = rep(1e-5, .(length(inits))))))
  if (any(is.finite(rows$observed_by))) call$rtrunc <- quote(observed_by)
  fit <- run(call)
  if (fit$opt$convergence != 0) warning("optim stopped before it had converged")
  theta <- fit$res.t[, "est"]; beta <- m + seq_along(z)
  if (kind == "log_linear") {
    # To survreg's parameters: each is one of flexsurv's, or minus that.
    order <- switch(dist, exp = c(1, beta), lnorm = c(1, beta, 2), c(2, beta, 1))
    sign <- switch(dist, exp = rep(-1, length(order)), lnorm = rep(1, length(order)), c(rep(1, length(order) - 1), -1))
    return(report(sign * theta[order], outer(sign, sign) * as.matrix(fit$cov)[order, order], fit$loglik, log_linear_hazard))
  }
  report(theta, fit$cov, fit$loglik, function(theta) {
    linked <- setNames(as.list(theta[1:m]), fit$dlist$pars)
    linked[[fit$dlist$location]] <- linked[[fit$dlist$location]] + slopes(theta[beta])
    do.call(fit$dfns$H, c(list(wanted$time), Map(function(back, x) back(x), setNames(fit$dlist$inv.transforms, names(linked)), linked)))
  })
}

by_flexsurvspline <- function() {
  need("flexsurv")
  inits <- c(start, numeric(length(z))); own <- seq_along(start)
  call <- bquote(flexsurvspline(.(model(z)), data = rows, knots = log(cuts[-(1:2)]), bknots = log(cuts[1:2]), scale = .(variant),
                                inits = .(signif(inits, 6)), control = list(reltol = 1e-15, maxit = 5000, ndeps = rep(1e-4, .(length(inits))))))
  if (any(is.finite(rows$observed_by))) call$rtrunc <- quote(observed_by)
  # On its way it tries splines that fall, under which an interval has a negative probability.
  fit <- withCallingHandlers(run(call), warning = function(w) if (conditionMessage(w) == "NaNs produced") invokeRestart("muffleWarning"))
  if (fit$opt$convergence != 0) warning("optim stopped before it had converged")
  report(fit$res.t[, "est"], fit$cov, fit$loglik, function(theta) {
    height <- exp(drop(basis(fit$knots, log(wanted$time)) %*% theta[own]) + slopes(theta[-own]))
    if (variant == "odds") log1p(height) else height
  })
}

by_coxph <- function() {
  frailty <- switch(variant, gamma = "frailty(cluster)", gaussian = 'frailty(cluster, distribution = "gaussian")')
  ties <- if (variant %in% c("breslow", "exact")) variant else "efron"
  call <- bquote(coxph(.(model(z, shift, if (stratified) "strata(stratum)", frailty)), rows, ties = .(ties),
                       control = coxph.control(eps = 1e-10, iter.max = 200, outer.max = 100, timefix = FALSE)))
  if (variant == "robust") call$cluster <- quote(cluster)
  fit <- run(call)
  own <- seq_along(z)
  report(fit$coefficients[own], as.matrix(fit$var)[own, own], fit$loglik[2])
  if (!is.null(frailty)) say("variance", fit$history[[1]]$theta)
  if (!nrow(wanted)) return()
  if (!is.null(frailty)) return(say("unsupported", "the curves of a frailty model"))
  lines <- split(seq_len(nrow(wanted)), wanted$row)
  say("curves", do.call(rbind, lapply(lines, function(k) {
    curve <- survfit(fit, newdata = wanted[k[1], ])
    at <- findInterval(wanted$time[k], curve$time) + 1
    cbind(log(c(0, curve$cumhaz)), c(NaN, curve$std.err / curve$cumhaz))[at, , drop = FALSE]
  })))
}

by_glm <- function() {
  from <- c(0, cuts); to <- c(cuts, Inf); strata <- max(rows$stratum) + 1
  pieces <<- do.call(rbind, lapply(seq_along(from), function(j) transform(rows,
    piece = stratum * length(from) + j, exposure = pmin(lower, to[j]) - pmax(entry, from[j]),
    event = event & lower <= to[j] & (lower > from[j] | j == 1))))
  pieces <<- transform(subset(pieces, exposure > 0 | event), piece = factor(piece, seq_len(strata * length(from))))
  if (any(tapply(pieces$event, pieces$piece, sum, default = 0) == 0)) warning("a piece has no failures, so its rate is at the boundary")
  terms <- c(if (nlevels(pieces$piece) > 1) c("0", "piece"), z, "offset(log(exposure) + shift)")
  fit <- run(bquote(glm(.(model(terms, left = "event")), poisson, pieces, control = glm.control(1e-13, 100))))
  order <- c(nlevels(pieces$piece) + seq_along(z), seq_len(nlevels(pieces$piece)))
  report(coef(fit)[order], vcov(fit)[order, order], logLik(fit) - with(pieces, sum(event * log(exposure))), function(theta) {
    rates <- matrix(exp(theta[length(z) + seq_len(nlevels(pieces$piece))]), strata, byrow = TRUE)[wanted$stratum + 1, , drop = FALSE]
    spent <- pmax(sweep(outer(wanted$time, to, pmin), 2, from), 0)
    rowSums(rates * spent) * exp(slopes(theta[seq_along(z)]) + wanted$shift)
  })
}

by_survfit <- function() {
  fit <- run(bquote(survfit(.(model(if (stratified) "stratum")), rows, timefix = FALSE)))
  read <- function(stratum, times) {
    curve <- if (stratified) fit[stratum + 1] else fit
    at <- findInterval(times, curve$time) + 1
    cbind(c(0, -log(curve$surv))[at], c(0, curve$std.err^2)[at])
  }
  # The chance of failing between one atom and the next, with Greenwood's variance.
  steps <- do.call(rbind, lapply(0:max(rows$stratum), function(s) diff(rbind(0, read(s, cuts)))))
  if (length(cuts)) report(-expm1(-steps[, 1]), exp(-2 * steps[, 1]) * steps[, 2], NaN) else report(numeric(), numeric(), NaN)
  if (nrow(wanted)) {
    values <- t(mapply(read, wanted$stratum, wanted$time))
    say("curves", c(log(values[, 1]), sqrt(values[, 2]) / values[, 1]))
  }
}

fitter <- switch(kind, cox = by_coxph, poisson = by_glm, product_limit = by_survfit, family = by_flexsurv, spline = by_flexsurvspline,
                 log_linear = if (late || any(is.finite(rows$observed_by))) by_flexsurv else by_survreg)
invisible(tryCatch(fitter(), warning = function(w) say("warning", conditionMessage(w)), error = function(e) say("error", conditionMessage(e))))
say("versions", paste(c(paste("R", getRversion()), used), collapse = ", "))
