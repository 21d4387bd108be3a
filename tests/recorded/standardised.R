# Standardised curves: survfit's curve for each patient of myeloid in each arm, averaged over the patients.
options(warn = 2)
suppressPackageStartupMessages({library(survival); library(jsonlite)})
patients <- read.csv(file.path("bayesurv", "datasets", "tables", "myeloid.csv"))
times <- c(365, 730, 1460)
horizon <- 1095

answers <- function(table, rows) {
  fit <- coxph(Surv(futime, death) ~ trt * sex + flt3, table, ties = "breslow", model = TRUE)
  each <- lapply(c("A", "B"), function(arm) {
    curves <- survfit(fit, transform(rows, trt = arm), se.fit = FALSE)
    alive <- rowMeans(curves$surv)
    steps <- c(0, curves$time[curves$time < horizon], horizon)
    list(survival = alive[findInterval(times, curves$time)],
         rmst = sum(diff(steps) * c(1, alive)[seq_len(length(steps) - 1)]),
         median = curves$time[which(alive <= 0.5)[1]])
  })
  list(A = each[[1]], B = each[[2]])
}
difference <- function(found) c(found$B$survival - found$A$survival, found$B$rmst - found$A$rmst)

# The bootstrap refits the model and keeps the patients over whom it standardises, as the posterior does.
set.seed(1)
again <- replicate(200, difference(answers(patients[sample(nrow(patients), replace = TRUE), ], patients)))
write_json(list(
  times = times, horizon = horizon, all = answers(patients, patients),
  f = answers(patients, subset(patients, sex == "f")), m = answers(patients, subset(patients, sex == "m")),
  bootstrap_sd = apply(again, 1, sd)
), "tests/recorded/standardised.json", auto_unbox = TRUE, digits = I(8), pretty = TRUE, na = "null")
