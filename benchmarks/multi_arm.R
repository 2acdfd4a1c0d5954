# Arguments: the treatments, the looks, the two effects, alpha and the power.
# Prints the CPU seconds of MAMS's search, its patients an arm in each stage, and its efficacy bounds.
suppressMessages(library(MAMS))
x <- as.numeric(commandArgs(trailingOnly = TRUE))
search <- function() {
  # nsim is the least that it takes: the simulation that follows its search is not what is compared.
  mams(
    K = x[1], J = x[2], r = 1:x[2], r0 = 1:x[2], p = NULL, p0 = NULL, delta = x[3], delta0 = x[4], sd = 1, alpha = x[5],
    power = x[6], ushape = "obf", lshape = "fixed", lfix = 0, nsim = 1000, H0 = FALSE, parallel = FALSE, print = FALSE
  )
}
seconds <- numeric(if (x[2] > 2) 1 else 5)
for (run in seq_along(seconds)) seconds[run] <- sum(system.time(found <- search())[1:2])
cat("\n", median(seconds), found$n, format(found$u, digits = 10), "\n")
