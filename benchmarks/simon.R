# Arguments: p0, p1, alpha, beta, max n.
# Prints the median seconds of ph2simon, then r1, n1, r and n of its optimal and its minimax design.
library(clinfun)
x <- as.numeric(commandArgs(trailingOnly = TRUE))
seconds <- c()
while (length(seconds) < 3 || (sum(seconds) < 1 && length(seconds) < 21)) {
  started <- Sys.time()
  found <- ph2simon(x[1], x[2], x[3], x[4], nmax = x[5])$out
  seconds <- c(seconds, as.numeric(Sys.time() - started, units = "secs"))
  if (seconds[1] > 20) break
}
cat(median(seconds), found[which.min(found[, 5]), 1:4], found[1, 1:4], "\n")
