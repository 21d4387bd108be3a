source("models/reference.R")
d <- read("mgus2"); us <- read("us_life")
attained <- paste(pmin(d$age + d$futime %/% 12, 109), 10 * ((d$dxyr + d$futime %/% 12) %/% 10), d$sex)
d$expected <- us$rate[match(attained, paste(us$age, us$year, us$sex))] / 12
accrued <- survexp(futime * 365.25 / 12 ~ 1, d, rmap = list(age = 365.25 * age, year = 365.25 * dxyr, sex = sex),
                   ratetable = us_rate_table(), method = "individual.h")
fit <- flexsurvreg(Surv(futime, death) ~ sex, data = d, dist = "weibullPH", bhazard = expected, inits = c(0.6, 0.01),
                   control = list(reltol = 1e-15, ndeps = rep(1e-5, 3)))
# flexsurv leaves out the background's own cumulative hazard, which is a constant.
record("life_table", "flexsurvreg and survexp", coef(fit), vcov(fit), fit$loglik - sum(accrued),
       function(p) c(`coef[sex[M]]` = p[3], shape = exp(p[1]), scale = exp(-p[2] / exp(p[1]))))
