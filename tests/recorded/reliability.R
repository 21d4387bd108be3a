# B-lives and their standard errors on the log scale, by survreg. Run from the project's root.
source("models/reference.R")
lives <- function(fit, row) {
  found <- predict(fit, row, type = "uquantile", p = c(0.01, 0.1, 0.5), se.fit = TRUE)
  list(log_life = as.numeric(found$fit), se = as.numeric(found$se.fit), slope = unname(coef(fit)[-1]))
}
wheels <- with(read("turbine"), data.frame(lower = c(hours * NA, hours), upper = c(hours, hours * NA), n = c(failed, inspected - failed)))
arrhenius <- function(celsius) 1 / (8.617333262e-5 * (celsius + 273.15))
one <- data.frame(temp = 130)
answers <- lapply(c(weibull = "weibull", lognormal = "lognormal"), function(dist) list(
  genfan = lives(survreg(Surv(hours, status) ~ 1, read("genfan"), dist = dist), one),
  imotor = lives(survreg(Surv(time, status) ~ arrhenius(temp), read("imotor"), dist = dist), one),
  turbine = lives(survreg(Surv(lower, upper, type = "interval2") ~ 1, subset(wheels, n > 0), weights = n, dist = dist), one)))
write_json(answers, "tests/recorded/reliability.json", digits = I(9), pretty = TRUE)
