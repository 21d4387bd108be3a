# Writes the bundled tables from R's packages, values and column names unchanged.
# Run from the project's root: Rscript tools/export_datasets.R
export <- function(name, package, collection = name) {
  found <- new.env()
  data(list = collection, package = package, envir = found)
  path <- file.path("bayesurv", "datasets", "tables", paste0(name, ".csv"))
  write.csv(found[[name]], path, row.names = FALSE, quote = FALSE, na = "")
}

for (name in c("colon", "kidney", "lung", "mgus2", "myeloid", "rats", "veteran")) export(name, "survival", "cancer")
for (name in c("genfan", "imotor", "turbine")) export(name, "survival", "reliability")
for (name in c("cgd", "heart", "retinopathy")) export(name, "survival")
for (name in c("gehan", "leuk")) export(name, "MASS")
for (name in c("aids", "bcdeter", "channing")) export(name, "KMsurv")
export("eortc", "coxme")
