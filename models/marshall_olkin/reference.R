source("models/reference.R")
eyes <- read("retinopathy"); eyes <- eyes[order(eyes$id), ]
a <- subset(eyes, trt == 0); b <- subset(eyes, trt == 1); together <- a$status & b$status & a$futime == b$futime
record_maximum("marshall_olkin", function(p) {
  r <- exp(p)
  own <- function(eye, other, rate) eye$status * log(rate + r[3] * (eye$futime > other$futime))
  sum(ifelse(together, p[3], own(a, b, r[1]) + own(b, a, r[2])) - r[1] * a$futime - r[2] * b$futime - r[3] * pmax(a$futime, b$futime))
}, rep(-5, 3), function(p) setNames(exp(p), c("rate[0]", "rate[1]", "shock_rate")))
