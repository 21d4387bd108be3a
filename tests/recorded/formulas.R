# Writes formulas.json: the columns of R's splines, and Cox fits with an effect for each stratum.
# Run from the project's root, as `make references` does.
suppressPackageStartupMessages({library(survival); library(splines); library(jsonlite)})

lung <- read.csv(file.path("bayesurv", "datasets", "tables", "lung.csv"))
lung <- subset(lung, ph.ecog < 3)

# Evaluated at `new`, which reaches past both ends. R warns when it moves a knot off a bound, and past a bound of bs().
samples <- list(spread = (1:30)^1.5, third_zero = c(rep(0, 12), 1:18), half_zero = c(rep(0, 17), 1:13),
                capped = c(1:18, rep(20, 12)), heaped = c(1:8, rep(9, 14), 10:17))
new <- c(-2, 0, 0.5, 3, 9, 12.5, 17, 20, 100, 170)
spline <- function(sample, call) {
  basis <- suppressWarnings(eval(str2lang(call), list(x = samples[[sample]])))
  at <- if (inherits(basis, "bs")) new[new >= min(samples[[sample]]) & new <= max(samples[[sample]])] else new
  list(x = samples[[sample]], call = call, new = at, columns = unclass(predict(basis, at))[, , drop = FALSE])
}
splines <- list(
  spline("spread", "ns(x)"), spline("spread", "ns(x, 3)"), spline("spread", "ns(x, knots = c(20, 60))"),
  spline("spread", "ns(x, df = 4, Boundary.knots = c(10, 120))"), spline("third_zero", "ns(x, 3)"),
  spline("half_zero", "ns(x, 4)"), spline("capped", "ns(x, 3)"), spline("heaped", "ns(x, 3)"),
  spline("third_zero", "bs(x, df = 5)"), spline("half_zero", "bs(x, df = 6)")
)

terms <- c("age * strata(sex)", "age:strata(sex)", "factor(ph.ecog) * strata(sex)", "factor(ph.ecog):strata(sex)",
           "age * sex + strata(sex)", "age:strata(sex, ph.ecog)", "relevel(factor(ph.ecog), '1') + ns(age, 3)",
           "I(ph.ecog %in% 1:2 & !sex == 2) + strata(factor(sex))")
cox <- lapply(setNames(terms, terms), function(right) {
  fit <- coxph(as.formula(paste("Surv(time, status == 2) ~", right)), lung)
  list(coef = I(sort(unname(coef(fit)))), log_likelihood = fit$loglik[2])
})

versions <- list(R = as.character(getRversion()), survival = as.character(packageVersion("survival")))
write_json(list(versions = versions, splines = splines, cox = cox), "tests/recorded/formulas.json",
           auto_unbox = TRUE, digits = I(12))
