# Penalised curves from mgcv, as log hazard ratios with their standard errors; and unpenalised ones from coxph.
options(warn = 2)
suppressPackageStartupMessages({library(survival); library(splines); library(mgcv); library(jsonlite)})
read <- function(name) read.csv(file.path("bayesurv", "datasets", "tables", paste0(name, ".csv")))

contrast <- function(fit, rows, reference) {
  x <- predict(fit, rows, "lpmatrix") - predict(fit, reference, "lpmatrix")
  list(estimate = c(x %*% coef(fit)), se = unname(sqrt(rowSums((x %*% vcov(fit)) * x))))
}
curve <- function(fit, row, name, values, reference) {
  at <- function(x) { rows <- row[rep(1, length(values)), , drop = FALSE]; rows[[name]] <- x; rows }
  c(list(values = values, reference = reference), contrast(fit, at(values), at(reference)))
}
cox <- function(formula, table) gam(formula, cox.ph, table, weights = death, method = "REML")

patients <- transform(subset(read("mgus2"), !is.na(hgb)), sex = factor(sex))
row <- patients[1, ]; hgb <- c(7, 9, 10, 11, 12, 13, 14.5, 15, 16, 17, 18)
plain <- cox(futime ~ age + sex + s(hgb, bs = "cr"), patients)
thin_plate <- cox(futime ~ age + sex + s(hgb), patients)
by_sex <- cox(futime ~ age + sex + s(hgb, by = sex, bs = "cr", id = 1), patients)
by_age <- cox(futime ~ sex + s(hgb, bs = "cr") + s(hgb, by = older, bs = "cr"), transform(patients, older = age - mean(age)))

knots <- quantile(unique(patients$hgb), seq(0, 1, length = 5))
free <- coxph(Surv(futime, death) ~ age + ns(hgb, knots = knots[2:4], Boundary.knots = knots[c(1, 5)]), patients)

men <- read("veteran"); failures <- men$time[men$status == 1]; times <- c(10, 30, 60, 120, 300)
share <- function(t) sapply(t, function(t) mean(failures < t) + mean(failures == t) / 2)
sets <- do.call(rbind, lapply(unique(failures), function(t) with(subset(men, time >= t), data.frame(
  set = t, share = share(t), z = karno - 60, event = status * (time == t)))))
over_time <- gam(event ~ factor(set) + s(share, by = z, bs = "bs", m = c(3, 1), k = 7), poisson, sets, method = "REML")
at <- function(z) data.frame(set = failures[1], share = share(times), z = z)

write_json(list(
  plain = curve(plain, row, "hgb", hgb, 13.5),
  thin_plate = curve(thin_plate, row, "hgb", hgb, 13.5),
  by_sex = sapply(c("F", "M"), function(level) curve(by_sex, transform(row, sex = level), "hgb", hgb, 13.5), simplify = FALSE),
  by_age = sapply(c("60", "80"), function(years)
    curve(by_age, transform(row, older = as.numeric(years) - mean(patients$age)), "hgb", hgb, 13.5), simplify = FALSE),
  unpenalized = list(log_likelihood = as.numeric(logLik(free)), age = unname(coef(free)[1])),
  over_time = c(list(times = times), contrast(over_time, at(1), at(0)))
), "tests/recorded/smooths.json", auto_unbox = TRUE, digits = I(8), pretty = TRUE)
