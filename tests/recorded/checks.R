# Writes checks.json: residuals, cox.zph and concordance at the maximum.
# Run from the project's root, as `make references` does. Any warning is a failure.
options(warn = 2)
suppressPackageStartupMessages({library(survival); library(jsonlite)})

read <- function(name) read.csv(file.path("bayesurv", "datasets", "tables", paste0(name, ".csv")))
lung <- transform(read("lung"), event = status == 2, copies = 1 + seq_along(time) %% 3)
veteran <- transform(read("veteran"), celltype = factor(celltype, c("squamous", "smallcell", "adeno", "large")))
repeated <- lung[rep(seq_len(nrow(lung)), lung$copies), ]
cases <- list(
  veteran = list(Surv(time, status) ~ trt + celltype + karno, veteran, "efron"),
  veteran_strata = list(Surv(time, status) ~ trt + karno + strata(celltype), veteran, "breslow"),
  heart = list(Surv(start, stop, event) ~ age + year + surgery + transplant, read("heart"), "efron"),
  lung_weights = list(Surv(time, event) ~ age + sex, repeated, "efron"))
# Under some BLAS kernels equal rows get predictors that differ in the last bit, and would not count as tied.
tied <- function(fit) { fit$linear.predictors <- round(fit$linear.predictors, 10); fit }
cox <- lapply(cases, function(case) {
  fit <- coxph(case[[1]], case[[2]], ties = case[[3]], model = TRUE, control = coxph.control(eps = 1e-11, iter.max = 50))
  own <- !grepl(".", rownames(case[[2]]), fixed = TRUE)
  agreement <- if ("id" %in% names(case[[2]])) concordance(tied(fit), cluster = case[[2]]$id) else concordance(tied(fit))
  list(ties = case[[3]], martingale = unname(residuals(fit)[own]), deviance = unname(residuals(fit, "deviance")[own]),
       schoenfeld = unname(residuals(fit, "schoenfeld")[, 1]),
       scaled = unname(residuals(fit, "scaledsch")[, 1] - coef(fit)[1]),
       zph = sapply(c("km", "rank", "log", "identity"), simplify = FALSE, function(x) unname(cox.zph(fit, x)$table[, 1:2])),
       concordance = agreement$concordance, concordance_se = sqrt(agreement$var))
})

bcdeter <- transform(read("bcdeter"), lower = ifelse(lower == 0, NA, lower))
fit <- survreg(Surv(time, event) ~ age + sex, lung)
weibull <- list(cox_snell = unname(exp((log(lung$time) - fit$linear.predictors) / fit$scale)), concordance = concordance(tied(fit))$concordance)
fit <- survreg(Surv(lower, upper, type = "interval2") ~ treat, bcdeter)
# For a Weibull, the martingale residual is the log-likelihood's slope in the log hazard.
intervals <- list(martingale = unname(-fit$scale * residuals(fit, "matrix")[, "dg"]))

fit <- coxph(Surv(time, event) ~ age + sex, lung)
score <- brier(fit, times = c(200.5, 400.5), timefix = FALSE, efron = TRUE)
# Some rows are censored at 177, 1022 is the last time and censored, and 883 is the last time of the rows up to it.
early <- subset(lung, time <= 883)
at_ends <- c(brier(fit, times = c(177, 1022), timefix = FALSE, efron = TRUE)$brier,
             brier(coxph(Surv(time, event) ~ age + sex, early), times = c(177, 883), timefix = FALSE, efron = TRUE)$brier)

versions <- list(R = as.character(getRversion()), survival = as.character(packageVersion("survival")))
write_json(list(versions = versions, cox = cox, weibull = weibull, intervals = intervals,
                brier = score$brier, brier_at_ends = at_ends),
           "tests/recorded/checks.json", auto_unbox = TRUE, digits = I(9), pretty = TRUE)
