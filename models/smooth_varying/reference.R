source("models/reference.R")
suppressPackageStartupMessages(library(mgcv))
men <- read("veteran"); failures <- men$time[men$status == 1]
# A row for each man at risk at each failure time, where the share that has failed is the scale of time.
sets <- do.call(rbind, lapply(unique(failures), function(t) with(subset(men, time >= t), data.frame(
  set = t, share = mean(failures < t) + mean(failures == t) / 2, z = karno - 60, event = status * (time == t)))))
fit <- gam(event ~ factor(set) + s(share, by = z, bs = "bs", m = c(3, 1), k = 7), poisson, sets, method = "REML")
at <- function(z) predict(fit, data.frame(set = failures[1], share = sets$share[match(failures, sets$set)], z = z), "lpmatrix")
average <- colMeans(at(1) - at(0))
record("smooth_varying", "mgcv's gam(poisson)", coef(fit), vcov(fit), NA, function(p) c(`coef[karno]` = sum(average * p)))
