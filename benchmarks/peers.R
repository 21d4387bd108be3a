# Rscript peers.R NAME TABLE.csv times one of R's engines, leaving out the loading of packages and of the table.
suppressPackageStartupMessages({library(survival); library(jsonlite)})
arguments <- commandArgs(trailingOnly = TRUE)
table <- read.csv(arguments[2])
work <- list(
  survfit = function() mean(survfit(Surv(time, event) ~ arm, table, conf.type = "log-log")$surv),
  survdiff = function() survdiff(Surv(time, event) ~ arm, table)$chisq
)[[arguments[1]]]
seconds <- system.time(answer <- work())[["elapsed"]]
cat(toJSON(list(seconds = seconds, answer = answer), auto_unbox = TRUE, digits = NA), "\n")
