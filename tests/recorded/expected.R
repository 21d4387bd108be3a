# Expected survival from survexp, for people whose birthdays and new years fall anywhere, some beyond the table's ends.
source("models/reference.R")
people <- data.frame(age = c(0, 45.3, 61.75, 70, 88.49, 104.2), year = c(1950, 1968.9, 1979.25, 1990, 2013.6, 2024.5),
                     sex = c("F", "M", "F", "M", "M", "F"))
years <- c(0.2, 1, 4.5, 12, 30)
accrued <- sapply(years, function(t) survexp(
  days ~ 1, transform(people, days = 365.25 * t), rmap = list(age = 365.25 * age, year = 365.25 * year, sex = sex),
  ratetable = us_rate_table(), method = "individual.h"))
write_json(list(people = as.list(people), years = years, cumulative_hazard = unname(accrued)),
           "tests/recorded/expected.json", digits = I(12), pretty = TRUE)
