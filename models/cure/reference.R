source("models/reference.R")
colon <- subset(read("colon"), etype == 1); x <- colon$rx == "Lev+5FU"
cured <- function(p) plogis(p[2] + p[3] * x)
record_censored("cure", colon$time / 365, colon$status == 1,
                function(t, p) 1 - (1 - cured(p)) * plnorm(t, p[4] + p[1] * x, exp(p[5])),
                function(t, p) (1 - cured(p)) * dlnorm(t, p[4] + p[1] * x, exp(p[5])), rep(0, 5),
                function(p) c(`coef[treated]` = p[1], `cure[Intercept]` = p[2], `cure[treated]` = p[3], mu = p[4], sigma = exp(p[5])))
