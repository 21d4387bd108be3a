# Writes classical.json: survfit, survdiff, and the score test of coxph.
# Run from the project's root, as `make references` does. Any warning is a failure.
options(warn = 2)
suppressPackageStartupMessages({library(survival); library(jsonlite)})

read <- function(name) read.csv(file.path("bayesurv", "datasets", "tables", paste0(name, ".csv")))
lung <- transform(read("lung"), event = status == 2, copies = 1 + seq_along(time) %% 3)
veteran <- transform(read("veteran"), celltype = factor(celltype, c("squamous", "smallcell", "adeno", "large")))
gehan <- transform(read("gehan"), treat = factor(treat, c("6-MP", "control")))
heart <- read("heart"); channing <- subset(read("channing"), ageentry < age & gender == 2)
# R's weights are not counts, so the reference for weights is the repeated rows.
repeated <- lung[rep(seq_len(nrow(lung)), lung$copies), ]

cases <- list(
  gehan = list(Surv(time, cens) ~ treat, gehan, 20),
  veteran = list(Surv(time, status) ~ celltype, veteran, 150),
  lung_weights = list(Surv(time, event) ~ sex, repeated, 730),
  heart = list(Surv(start, stop, event) ~ surgery, heart, 1000),
  channing = list(Surv(ageentry, age, death) ~ 1, channing, 1100))
curves <- lapply(cases, function(case) {
  fit <- function(...) survfit(case[[1]], case[[2]], ...)
  bands <- sapply(c("log-log", "log", "plain"), simplify = FALSE, function(kind) {
    curve <- fit(conf.type = kind)
    c(unclass(curve)[c("lower", "upper")], quantiles = list(lapply(quantile(curve, c(0.25, 0.5, 0.75)), function(x) c(t(x)))))
  })
  curve <- fit(); efron <- fit(ctype = 2)
  means <- rbind(summary(fit(start.time = 0), rmean = case[[3]])$table)
  list(time = curve$time, at_risk = curve$n.risk, events = curve$n.event, censored = curve$n.censor,
       survival = curve$surv, se = curve$std.err * curve$surv, bands = bands,
       breslow = list(cumulative_hazard = curve$cumhaz, se = curve$std.chaz),
       efron = list(cumulative_hazard = efron$cumhaz, se = efron$std.chaz),
       horizon = case[[3]], rmst = I(unname(means[, "rmean"])), rmst_se = I(unname(means[, "se(rmean)"])))
})
later <- summary(survfit(Surv(time, event) ~ sex, lung, start.time = 200.5), times = c(300, 500))
conditional <- list(survival = later$surv, se = later$std.err)

# Every third period is left out, so that subjects leave and come back. The odd subjects count twice.
cgd <- read("cgd")[-seq(3, 203, 3), ]
cgd <- rbind(cgd, transform(subset(cgd, id %% 2 == 1), id = -id))
cgd$treat <- factor(cgd$treat, c("placebo", "rIFN-g"))
recurrences <- lapply(list(whole = cgd, later = transform(subset(cgd, tstop > 100), tstart = pmax(tstart, 100))), function(table) {
  fit <- survfit(Surv(tstart, tstop, status) ~ treat, table, cluster = id, robust = TRUE)
  list(cumulative_hazard = fit$cumhaz, se = fit$std.chaz)
})

mgus2 <- transform(read("mgus2"), time = ifelse(pstat == 1, ptime, futime), copies = 1 + id %% 2,
                   cause = factor(ifelse(pstat == 1, 1, 2 * death), 0:2, c("censored", "progression", "death")))
doubled <- mgus2[rep(seq_len(nrow(mgus2)), mgus2$copies), ]
doubled$row <- seq_len(nrow(doubled))
# R reports the causes in its factor's order, and ours are sorted.
incidence <- function(fit, times) with(summary(fit, times = times),
  list(times = times, incidence = c(t(pstate[, 3:2])), se = c(t(std.err[, 3:2]))))
incidences <- list(
  plain = incidence(survfit(Surv(time, cause) ~ sex, mgus2), c(1, 12, 60, 120, 240, 360)),
  late = incidence(survfit(Surv(12 * age, 12 * age + time, cause) ~ 1, doubled, id = row), 12 * c(50, 60, 70, 80, 90, 100)))

rank <- function(formula, table) lapply(c(0, 1, 0.5), function(rho) {
  test <- survdiff(formula, table, rho = rho)
  list(rho = rho, statistic = test$chisq, score = rowSums(cbind(test$obs - test$exp)), covariance = test$var)
})
ranks <- list(
  gehan = rank(Surv(time, cens) ~ treat, gehan),
  veteran = rank(Surv(time, status) ~ celltype, veteran),
  veteran_strata = rank(Surv(time, status) ~ celltype + strata(trt), veteran),
  gehan_pairs = rank(Surv(time, cens) ~ treat + strata(pair), gehan),
  lung_weights = rank(Surv(time, event) ~ sex, repeated))
score <- function(formula, table) coxph(formula, table, ties = "exact")$score
scores <- list(
  heart = score(Surv(start, stop, event) ~ transplant + strata(surgery), heart),
  trend = score(Surv(time, status) ~ karno + strata(trt), veteran))
lung$expected <- lung$time * lung$age / 25000
one_sample <- survdiff(Surv(time, event) ~ offset(exp(-expected)), lung)$chisq

bcdeter <- transform(read("bcdeter"), lower = ifelse(lower == 0, NA, lower))
turnbull <- lapply(split(bcdeter, bcdeter$treat), function(table) {
  fit <- survfit(Surv(lower, upper, type = "interval2") ~ 1, table)
  S <- function(t) c(1, fit$surv)[findInterval(t, fit$time) + 1]
  lower <- with(table, ifelse(is.na(lower), 0, lower - 1e-9 * (!is.na(upper) & lower == upper)))
  sum(log(S(lower) - ifelse(is.na(table$upper), 0, S(table$upper))))
})

versions <- list(R = as.character(getRversion()), survival = as.character(packageVersion("survival")))
write_json(list(versions = versions, curves = curves, conditional = conditional, recurrences = recurrences,
                incidences = incidences, ranks = ranks,
                scores = scores, one_sample = one_sample, turnbull = turnbull),
           "tests/recorded/classical.json", auto_unbox = TRUE, digits = I(12), pretty = TRUE, na = "null")
