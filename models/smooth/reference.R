source("models/reference.R")
suppressPackageStartupMessages(library(mgcv))
patients <- subset(read("mgus2"), !is.na(hgb))
fit <- gam(futime ~ age + sex + s(hgb, bs = "cr"), cox.ph, patients, weights = death, method = "REML")
# The slope of the least-squares line through the fitted curve is linear in the curve's coefficients.
slopes <- coef(lm(model.matrix(fit)[, -(1:2)] ~ patients$hgb))[2, ]
record("smooth", "mgcv's cox.ph", coef(fit), vcov(fit), NA,
       function(p) c(`coef[age]` = p[1], `coef[sex[M]]` = p[2], `coef[s(hgb)]` = sum(slopes * p[-(1:2)])))
