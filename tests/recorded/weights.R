# Sampling weights, clusters, influence, and the cumulative incidence of one cause.
options(warn = 2)
suppressPackageStartupMessages({library(survival); library(cmprsk); library(jsonlite)})
read <- function(name) read.csv(file.path("bayesurv", "datasets", "tables", paste0(name, ".csv")))
weighted <- function(table) { table$w <- 0.4 + (seq_len(nrow(table)) * 7) %% 11 / 3; table }
lung <- weighted(read("lung")); eyes <- weighted(read("retinopathy")); heart <- read("heart"); veteran <- read("veteran")
heart$w <- 0.5 + heart$id %% 5 / 2
wilms <- read("nwtco"); wilms$years <- wilms$age / 12; cohort <- nrow(wilms)
share <- with(wilms, sum(rel == 0) / sum(rel == 0 & in.subcohort))
wilms <- wilms[wilms$rel == 1 | wilms$in.subcohort, ]; wilms$w <- ifelse(wilms$rel == 1, 1, share)
mgus <- weighted(read("mgus2")); mgus$time <- with(mgus, ifelse(pstat == 1, ptime, futime))
mgus$cause <- with(mgus, ifelse(pstat == 1, 1, 2 * death)); mgus$male <- as.numeric(mgus$sex == "M")
mgus$band <- findInterval(mgus$age, c(65, 78)); mgus$family <- mgus$id %/% 3
errors <- function(fit) list(estimate = I(unname(coef(fit))), se = I(unname(sqrt(diag(vcov(fit))))))
tight <- coxph.control(eps = 1e-11, toler.chol = 1e-13)

fits <- list(
  lung = coxph(Surv(time, status == 2) ~ age + sex, lung, weights = w, robust = TRUE, control = tight),
  lung_breslow = coxph(Surv(time, status == 2) ~ age + sex, lung, weights = w, robust = TRUE, ties = "breslow", control = tight),
  eyes = coxph(Surv(futime, status) ~ trt + risk + cluster(id), eyes, control = tight),
  eyes_weights = coxph(Surv(futime, status) ~ trt + risk + strata(laser) + cluster(id), eyes, weights = w, control = tight),
  heart = coxph(Surv(start, stop, event) ~ age + transplant + cluster(id), heart, weights = w, control = tight),
  wilms = coxph(Surv(edrel, rel) ~ factor(stage) + histol + years, wilms, weights = w, robust = TRUE, control = tight),
  veteran = coxph(Surv(time, status) ~ trt + karno + strata(celltype), veteran, control = tight))
residual <- function(fit) sapply(c("score", "dfbeta"), function(type) unname(resid(fit, type)[1:12, ]), simplify = FALSE)
cases <- cch(Surv(edrel, rel) ~ factor(stage) + histol + years, wilms, subcoh = ~in.subcohort, id = ~seqno,
             cohort.size = cohort, method = "LinYing", robust = TRUE)
weibull <- survreg(Surv(futime, status) ~ trt + risk + cluster(id), eyes, weights = w)
plain <- survreg(Surv(time, status == 2) ~ age + sex, lung)

curve <- function(fit, times) with(summary(fit, times), list(estimate = surv, se = std.err))
states <- function(fit) with(summary(fit, c(60, 120, 240)), list(estimate = pstate[, -1], se = std.err[, -1]))
# A weighted estimate's infinitesimal jackknife, by differences in each cluster's weight.
jackknife <- function(estimate, table, clusters) {
  moves <- sapply(unique(clusters), function(k) (estimate(table$w * (1 + 1e-5 * (clusters == k))) - estimate(table$w)) / 1e-5)
  list(estimate = estimate(table$w), se = sqrt(rowSums(matrix(moves^2, ncol = length(unique(clusters))))))
}
areas <- function(w) {
  eyes$w <- w
  each <- summary(survfit(Surv(futime, status) ~ trt, eyes, weights = w, robust = FALSE), rmean = 50)$table[, "rmean"]
  unname(c(each, diff(each)))
}
hazards <- function(w) {
  eyes$w <- w; fit <- coxph(Surv(futime, status) ~ trt + risk, eyes, weights = w, robust = FALSE, control = tight, model = TRUE)
  c(summary(survfit(fit, data.frame(trt = 0:1, risk = c(12, 7)), se.fit = FALSE), c(10, 40))$cumhaz)
}
robust_score <- function(formula, table) c(coxph(formula, table, weights = w, robust = TRUE, ties = "breslow")$rscore)

ill <- mgus[mgus$pstat == 1 & mgus$futime > mgus$ptime, ]
stays <- rbind(with(mgus, data.frame(id, w, start = 0, stop = time, to = cause)),
               with(ill, data.frame(id, w, start = ptime, stop = futime, to = 2 * death)))
course <- survfit(Surv(start, stop, factor(to)) ~ 1, stays, id = id, weights = w, influence = TRUE)

x <- as.matrix(mgus[c("male", "age")])
regress <- function(...) crr(mgus$time, mgus$cause, gtol = 1e-10, maxiter = 30, ...)
gray <- list(progression = regress(x, failcode = 1), death = regress(x, failcode = 2),
             by_sex = regress(x, failcode = 1, cengroup = mgus$male))
predicted <- predict(gray$progression, rbind(c(0, 60), c(1, 80)))
incidences <- function(...) unname(cuminc(mgus$time, mgus$cause, ...)$Tests[, "stat"])

accumulated <- function(fit, times) with(summary(fit, times), list(estimate = cumhaz, se = std.chaz))

write_json(list(
  cox = lapply(fits, errors), residuals = lapply(fits[c("lung", "heart", "veteran")], residual), cch = errors(cases),
  weibull = lapply(errors(weibull), function(x) x[2:3]), weibull_dfbeta = unname(resid(plain, "dfbeta")[1:12, 2:3]),
  cumulative_hazard = jackknife(hazards, eyes, eyes$id), rmst = jackknife(areas, eyes, eyes$id),
  kaplan_meier = list(
    lung = curve(survfit(Surv(time, status == 2) ~ sex, lung, weights = w, robust = TRUE), c(100, 300, 600)),
    eyes = curve(survfit(Surv(futime, status) ~ 1, eyes, cluster = id), c(10, 30, 60)),
    heart = curve(survfit(Surv(start, stop, event) ~ 1, heart, weights = w, id = id, robust = TRUE), c(10, 100, 600))),
  nelson_aalen = list(
    lung = accumulated(survfit(Surv(time, status == 2) ~ sex, lung, weights = w, robust = TRUE), c(100, 300, 600)),
    eyes = accumulated(survfit(Surv(futime, status) ~ 1, eyes, cluster = id), c(10, 30, 60)),
    heart = accumulated(survfit(Surv(start, stop, event) ~ 1, heart, weights = w, id = id, robust = TRUE), c(10, 100, 600))),
  aalen_johansen = list(weights = states(survfit(Surv(time, factor(cause)) ~ 1, mgus, weights = w)),
                        both = states(survfit(Surv(time, factor(cause)) ~ 1, mgus, weights = w, cluster = family))),
  occupancy = c(states(course), list(stay = summary(course, rmean = 240)$table[, c("rmean", "se(rmean)")])),
  logrank = list(lung = robust_score(Surv(time, status == 2) ~ sex, lung),
                 eyes = robust_score(Surv(futime, status) ~ factor(risk) + strata(laser) + cluster(id), eyes),
                 heart = robust_score(Surv(start, stop, event) ~ transplant + cluster(id), heart)),
  crr = lapply(gray, function(fit) list(estimate = unname(fit$coef), se = sqrt(diag(fit$var)), log_likelihood = fit$loglik)),
  crr_incidence = unname(t(predicted[findInterval(c(60, 120, 240), predicted[, 1]), -1])),
  gray = list(sex = incidences(mgus$sex), bands = incidences(mgus$band), strata = incidences(mgus$band, mgus$sex, rho = 1))
), "tests/recorded/weights.json", auto_unbox = TRUE, digits = I(9))
