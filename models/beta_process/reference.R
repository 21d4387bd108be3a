source("models/reference.R")
gehan <- read("gehan"); atoms <- with(gehan, sort(unique(time[cens == 1])))
weeks <- do.call(rbind, lapply(atoms, function(a) transform(subset(gehan, time >= a), atom = a, failed = cens == 1 & time == a)))
x <- model.matrix(~ 0 + I(1 * (treat == "control")) + factor(atom), weeks)
fit <- glm.fit(x, weeks$failed, family = binomial("cloglog"), control = glm.control(1e-13))
# glm's errors come from the expected information, and these from the observed.
log_likelihood <- function(p) sum(dbinom(weeks$failed, 1, -expm1(-exp(x %*% p)), log = TRUE))
record("beta_process", "glm(cloglog)", coef(fit), solve(-numDeriv::hessian(log_likelihood, coef(fit))), log_likelihood(coef(fit)),
       function(p) c(`coef[treat[control]]` = p[1]))
