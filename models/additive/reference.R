source("models/reference.R")
d <- transform(read("lung"), years = time / 365, died = status == 2)
pieces <- transform(survSplit(Surv(years, died) ~ sex, d, cut = c(0.5, 1), episode = "piece"), exposure = years - tstart)
x <- with(pieces, exposure * cbind(sex - 1, outer(piece, 1:3, "==")))
fit <- glm(pieces$died ~ 0 + x, poisson("identity"), start = c(-0.4, 1, 1, 1), control = glm.control(1e-15, 200))
# The observed information, where glm reports the expected.
record("additive", "glm(poisson), identity link", coef(fit), solve(crossprod(x * pieces$died / fitted(fit))),
       logLik(fit) - with(pieces, sum(died * log(exposure))), function(p) setNames(p, c("coef[sex]", sprintf("rate[%d]", 1:3))))
