source("models/reference.R")
d <- read("myeloid")
counts <- data.frame(start = c(1000, 2000, 3500), stop = c(2000, 3500, 5500), n = c(150, 90, 40), r = c(105, 62, 26))
log_likelihood <- function(p) {
  shape <- exp(p[2]); scale <- exp(p[3]); risk <- exp(p[1] * (d$trt == "B"))
  rows <- d$death * log(risk * hweibull(d$futime, shape, scale)) - risk * Hweibull(d$futime, shape, scale)
  lasting <- exp(Hweibull(counts$start, shape, scale) - Hweibull(counts$stop, shape, scale))
  sum(rows) + sum(dbinom(counts$r, counts$n, lasting, log = TRUE))
}
record_maximum("external_counts", log_likelihood, c(0, 0, 7.5),
               function(p) c(`coef[trt[B]]` = p[1], shape = exp(p[2]), scale = exp(p[3])))
