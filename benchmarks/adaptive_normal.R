# Arguments: the kind of design, delta, alpha, power, the scenario (null, alt or prior), and the prior's mean and sd.
# Prints the median seconds of adoptr's search, then its design's expected size per arm, type I error and power.
suppressMessages(library(adoptr))
arguments <- commandArgs(trailingOnly = TRUE)
x <- suppressWarnings(as.numeric(arguments))
delta <- x[2]
z_test <- Normal(two_armed = TRUE)
null <- PointMassPrior(0, 1)
alternative <- PointMassPrior(delta, 1)
scenario <- switch(arguments[5], null = null, alt = alternative, prior = {
  ends <- x[6] + c(-5, 5) * x[7]
  ContinuousPrior(function(effect) dnorm(effect, x[6], x[7]) / (1 - 2 * pnorm(-5)), ends)
})
size <- ExpectedSampleSize(z_test, scenario)
error <- Power(z_test, null)
power <- Power(z_test, alternative)
alpha <- x[3]
target <- x[4]
seconds <- c()
while (length(seconds) < 3) {
  started <- Sys.time()
  start <- get_initial_design(delta, alpha, 1 - target, type_design = arguments[1], dist = z_test, order = 7L)
  found <- suppressWarnings(minimize(size, subject_to(error <= alpha, power >= target), start))$design
  seconds <- c(seconds, as.numeric(Sys.time() - started, units = "secs"))
  if (seconds[1] > 20) break
}
# With optimization = TRUE its sizes stay fractional, as they were in the search.
figures <- sapply(list(size, error, power), function(score) evaluate(score, found, optimization = TRUE))
cat(median(seconds), format(figures, digits = 10), "\n")
