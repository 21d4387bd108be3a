# Rscript peers.R NAME TABLE.csv times one of R's engines, leaving out the loading of packages and of the table.
arguments <- commandArgs(trailingOnly = TRUE)
imports <- system.time(suppressPackageStartupMessages({
  library(survival); library(jsonlite)
  if (arguments[1] == "brms") library(brms)
  if (arguments[1] %in% c("coxme", "glmnet")) library(arguments[1], character.only = TRUE)
}))[["elapsed"]]
table <- read.csv(arguments[2]); terms <- grep("^x", names(table), value = TRUE)
maximum <- function(fit) list(mean = I(unname(coef(fit)[terms])), sd = I(unname(sqrt(diag(vcov(fit)))[terms])))
sampled <- function() brm(reformulate(terms, "time | cens(1 - event)"), table, brmsfamily("cox"), cores = parallel::detectCores(),
                          seed = 1, refresh = 0, silent = 2)
work <- list(
  survfit = function() list(answer = mean(survfit(Surv(time, event) ~ arm, table, conf.type = "log-log")$surv)),
  survdiff = function() list(answer = survdiff(Surv(time, event) ~ arm, table)$chisq),
  survreg = function() maximum(survreg(reformulate(terms, "Surv(time, event)"), table)),
  coxph = function() maximum(coxph(reformulate(terms, "Surv(time, event)"), table)),
  coxme = function() list(cpu = sum(system.time(coxme(Surv(y, uncens) ~ trt + (1 + trt | center), table))[1:2])),
  glmnet = function() {
    set.seed(1); fit <- cv.glmnet(as.matrix(table[terms]), Surv(table$time, table$event), family = "cox")
    list(mean = as.vector(coef(fit, s = "lambda.min")))
  },
  brms = sampled
)[[arguments[1]]]
seconds <- system.time(result <- work())[["elapsed"]]
if (arguments[1] == "brms") {
  # A refit reuses the compiled model.
  cold <- seconds; seconds <- system.time(result <- update(result, recompile = FALSE, cores = parallel::detectCores(), seed = 1, refresh = 0))[["elapsed"]]
  result <- with(summary(result)$fixed[terms, ], list(cold = cold, mean = Estimate, sd = Est.Error, ess = min(Bulk_ESS)))
}
status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status")
peak <- as.numeric(gsub("\\D", "", grep("VmHWM", status, value = TRUE))) / 1024
cat("\n", toJSON(c(list(seconds = seconds, imports = imports, peak_mb = sum(peak)), result), auto_unbox = TRUE, digits = NA), "\n")
