# Writes dependent.json: coxph with frailties and with clusters, and the Aalen-Johansen estimate.
# Run from the project's root, as `make references` does. Any warning is a failure.
options(warn = 2)
suppressPackageStartupMessages({library(survival); library(jsonlite)})

read <- function(name) read.csv(file.path("bayesurv", "datasets", "tables", paste0(name, ".csv")))
retinopathy <- transform(read("retinopathy"), type = factor(type, c("juvenile", "adult")))
kidney <- read("kidney"); cgd <- read("cgd")

answer <- function(fit, terms) list(estimate = I(unname(coef(fit)[terms])), se = I(unname(sqrt(diag(fit$var))[terms])))
frail <- function(fit, terms) c(answer(fit, terms), variance = fit$history[[1]]$theta, frailties = list(fit$frail))
patient <- coxph.control(outer.max = 100, iter.max = 200)
gamma <- list(
  retinopathy = frail(coxph(Surv(futime, status) ~ trt * type + frailty(id), retinopathy, control = patient), 1:3),
  kidney = frail(coxph(Surv(time, status) ~ age + sex + frailty(id), kidney, control = patient), 1:2),
  cgd = frail(coxph(Surv(tstart, tstop, status) ~ I(treat != "placebo") + age + frailty(id), cgd, control = patient), 1:2))
clustered <- list(
  retinopathy = answer(coxph(Surv(futime, status) ~ trt * type, retinopathy, cluster = id), 1:3),
  kidney = answer(coxph(Surv(time, status) ~ age + sex, kidney, cluster = id), 1:2))

mgus2 <- transform(read("mgus2"), time = ifelse(pstat == 1, ptime, futime),
                   cause = factor(ifelse(pstat == 1, 1, 2 * death), 0:2, c("censored", "progression", "death")))
curve <- summary(survfit(Surv(time, cause) ~ 1, mgus2), times = c(24, 60, 120, 180, 240) + 0.5)
incidence <- list(times = curve$time, estimate = curve$pstate[, 2:3], se = curve$std.err[, 2:3])
causes <- sapply(c("progression", "death"), simplify = FALSE, function(name)
  answer(coxph(Surv(time, cause == name) ~ age + sex, mgus2), 1:2))

versions <- list(R = as.character(getRversion()), survival = as.character(packageVersion("survival")))
write_json(list(versions = versions, gamma = gamma, clustered = clustered, incidence = incidence,
                causes = causes),
           "tests/recorded/dependent.json", auto_unbox = TRUE, digits = 10, pretty = TRUE)
