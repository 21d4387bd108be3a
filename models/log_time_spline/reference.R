source("models/reference.R")
lung <- read("lung"); died <- lung$status == 2; u <- log(lung$time)
stretches <- list(c(min(u[died]), log(60), log(200.5)), c(log(200.5), log(500), max(u[died])))
knots <- unlist(stretches); first <- knots[1]; last <- knots[6]

# One stretch's t·h(t) as a function of log time, from its logarithm at the stretch's three knots.
spline <- function(at, heights) {
  padded <- c(rep(at[1], 3), sort(c(at, (at[-1] + at[-3]) / 2)), rep(at[3], 3))
  centres <- sapply(1:7, function(k) mean(padded[k + 1:3]))
  coefficients <- exp(approx(at, heights, centres, rule = 2)$y)
  function(x) drop(splines::splineDesign(padded, pmin(pmax(x, at[1]), at[3])) %*% coefficients)
}
# Gauss's rule with two points is exact for a cubic, so the grid has every knot.
grid <- sort(unique(c(pmin(u, last), knots, (knots[-1] + knots[-6]) / 2)))
nodes <- (grid[-1] + head(grid, -1)) / 2 + outer(diff(grid), c(-1, 1) / sqrt(12))

# The least shape before the first death comes from the spread of the deaths, each counted at its nearest knot.
nearest <- knots[1 + findInterval(u[died], (knots[-1] + knots[-6]) / 2, left.open = TRUE)]
least <- 0.15 * min(1, sqrt((sum(died) + 1) / (sum((nearest - mean(nearest))^2) + 1)))

record_maximum("log_time_spline", function(p) {
  heights <- p[-1] + knots; before <- spline(stretches[[1]], heights[1:3]); after <- spline(stretches[[2]], heights[4:6])
  curve <- function(x) ifelse(x <= knots[3], before(x), after(x))
  shape <- least * (1 + log1p(exp((heights[2] - heights[1]) / (knots[2] - first) / least - 1)))
  areas <- c(0, cumsum(diff(grid) * (curve(nodes[, 1]) + curve(nodes[, 2])) / 2))
  H <- exp(heights[1]) / shape + areas[match(pmin(u, last), grid)] + exp(p[7]) * pmax(lung$time - exp(last), 0)
  sum((log(curve(u)) - u + p[1] * lung$sex)[died]) - sum(H * exp(p[1] * lung$sex))
}, c(0, rep(-5, 6)), function(p) c(`coef[sex]` = p[1], setNames(exp(p[-1]), sprintf("rate[%d]", 1:6))))
