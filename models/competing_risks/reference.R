source("models/reference.R")
mgus2 <- read("mgus2")
fits <- list(survreg(Surv(ptime, pstat == 1) ~ I(age - 70), mgus2), survreg(Surv(ptime, death & !pstat) ~ I(age - 70), mgus2))
own <- function(p, cause) setNames(c(-p[2] / exp(p[3]), exp(-p[3]), exp(p[1])), paste0(cause, "::", c("coef[I(age - 70)]", "shape", "scale")))
record("competing_risks", "survreg for each cause", sapply(fits, function(fit) c(coef(fit), log(fit$scale)))[1:6], as.matrix(Matrix::bdiag(lapply(fits, vcov))),
       sum(sapply(fits, logLik)), function(p) c(own(p[1:3], "progression"), own(p[4:6], "death")))
