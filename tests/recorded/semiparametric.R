# Writes semiparametric.json: coxph, survfit, and the GLMs that equal the piecewise and beta likelihoods.
# Run from the project's root, as `make references` does. Any warning is a failure.
options(warn = 2)
suppressPackageStartupMessages({library(survival); library(jsonlite)})

read <- function(name) read.csv(file.path("bayesurv", "datasets", "tables", paste0(name, ".csv")))
lung <- transform(read("lung"), event = status == 2, start = 0, copies = 1 + seq_along(time) %% 3)
veteran <- transform(read("veteran"), celltype = factor(celltype, c("squamous", "smallcell", "adeno", "large")))
colon <- transform(subset(read("colon"), etype == 2), rx = factor(rx, c("Obs", "Lev", "Lev+5FU")))
heart <- read("heart")
gehan <- transform(read("gehan"), treat = factor(treat, c("6-MP", "control")))
# R's weights are not counts, so the reference for weights is the repeated rows.
repeated <- lung[rep(seq_len(nrow(lung)), lung$copies), ]
tight <- coxph.control(eps = 1e-11, iter.max = 50)

answer <- function(fit) list(log_likelihood = fit$loglik[2], null_log_likelihood = fit$loglik[1],
                             estimate = I(unname(fit$coefficients)), se = I(unname(sqrt(diag(fit$var)))), score = fit$score)
cases <- list(
  lung = list(Surv(time, event) ~ age + sex, lung),
  veteran = list(Surv(time, status) ~ trt + celltype + karno, veteran),
  colon = list(Surv(time, status) ~ rx + sex + age + node4 + obstruct, colon),
  heart = list(Surv(start, stop, event) ~ age + year + surgery + transplant, heart),
  gehan = list(Surv(time, cens) ~ treat, gehan),
  veteran_strata = list(Surv(time, status) ~ trt + karno + strata(celltype), veteran),
  heart_strata = list(Surv(start, stop, event) ~ age + transplant + strata(surgery), heart),
  gehan_pairs = list(Surv(time, cens) ~ treat + strata(pair), gehan),
  lung_offset = list(Surv(time, event) ~ sex + offset(age / 50), lung),
  lung_weights = list(Surv(time, event) ~ age + sex, repeated))
cox <- lapply(cases, function(case) sapply(c("efron", "breslow", "exact"), simplify = FALSE, function(ties)
  answer(coxph(case[[1]], case[[2]], ties = ties, control = tight))))

# Curves for a table's first row, with the SE of the cumulative hazard, at quantiles of the failure times.
curves <- sapply(c("lung", "veteran", "colon", "heart", "veteran_strata"), simplify = FALSE, function(name) {
  formula <- cases[[name]][[1]]; table <- cases[[name]][[2]]
  fit <- coxph(formula, table, control = tight, model = TRUE)
  y <- fit$y
  times <- unname(quantile(y[y[, "status"] == 1, ncol(y) - 1], c(0.25, 0.5, 0.75, 0.9))) + 0.25
  curve <- survfit(fit, newdata = table[1, ])
  at <- findInterval(times, curve$time)
  list(times = times, cumulative_hazard = curve$cumhaz[at], se = curve$std.err[at])
})

varying <- list(
  log = answer(coxph(Surv(time, status) ~ trt + karno + tt(karno), veteran, control = tight,
                     tt = function(x, t, ...) x * log(t))),
  step = answer(coxph(Surv(start, stop, event) ~ age + surgery + tt(surgery), heart, control = tight,
                      tt = function(x, t, ...) x * (t > 60))))
knots <- log(quantile(with(veteran, time[status == 1]), 0:3 / 3))
varying$spline <- answer(coxph(Surv(time, status) ~ trt + karno + tt(karno), veteran, control = tight,
  tt = function(x, t, ...) x * splines::ns(log(t), knots = knots[2:3], Boundary.knots = knots[c(1, 4)])))
transient <- function(log_decay) coxph(Surv(time, status) ~ trt + karno + tt(karno), veteran, control = tight,
                                       tt = function(x, t, ...) x * exp(-exp(log_decay) * t))
best <- optimize(function(x) transient(x)$loglik[2], c(-7, -1), maximum = TRUE, tol = 1e-8)$maximum
varying$transient <- c(answer(transient(best)), decay = exp(best))

glm_answer <- function(fit, terms, log_likelihood) list(
  log_likelihood = log_likelihood, estimate = I(unname(coef(fit)[terms])), se = I(unname(sqrt(diag(vcov(fit)))[terms])))
exact <- glm.control(epsilon = 1e-14, maxit = 100)

pieces <- transform(survSplit(Surv(start, stop, event) ~ ., heart, cut = c(20, 60, 200), episode = "piece"),
                    exposure = stop - start)
poisson_answer <- function(formula, terms) {
  fit <- glm(formula, poisson, pieces, offset = log(exposure), control = exact)
  c(glm_answer(fit, terms, as.numeric(logLik(fit)) - with(pieces, sum(event * log(exposure)))),
    list(rate = unname(exp(coef(fit)[grep("factor", names(coef(fit)))]))))
}
pieces$late <- with(pieces, surgery * (piece > 2))
poisson <- list(
  plain = poisson_answer(event ~ 0 + factor(piece) + age + transplant, c("age", "transplant")),
  strata = poisson_answer(event ~ 0 + factor(piece):factor(transplant) + age, "age"),
  step = poisson_answer(event ~ 0 + factor(piece) + age + surgery + late, c("age", "surgery", "late")))

# One binomial row for each subject and failure time at which it is at risk.
cloglog_answer <- function(table, terms) {
  atoms <- sort(unique(table$time[table$event == 1]))
  long <- do.call(rbind, lapply(seq_along(atoms), function(j)
    transform(subset(table, start < atoms[j] & time >= atoms[j]), atom = j, failed = event == 1 & time == atoms[j])))
  fit <- glm(reformulate(c("0", "factor(atom)", terms), "failed"), binomial("cloglog"), long, control = exact)
  glm_answer(fit, terms, as.numeric(logLik(fit)))
}
cloglog <- list(lung = cloglog_answer(lung, c("age", "sex")),
                heart = cloglog_answer(transform(heart, time = stop), c("age", "transplant")))

versions <- list(R = as.character(getRversion()), survival = as.character(packageVersion("survival")))
write_json(list(versions = versions, cox = cox, curves = curves, varying = varying, poisson = poisson, cloglog = cloglog),
           "tests/recorded/semiparametric.json", auto_unbox = TRUE, digits = 10, pretty = TRUE)
