# Prints the median CPU seconds of gsSurv for the trial of calendar_time.py, and its events and patients.
suppressMessages(library(gsDesign))
search <- function() {
  gsSurv(
    k = 3, test.type = 4, alpha = 0.025, beta = 0.1, sfu = sfLDOF, sfl = sfHSD, sflpar = -2, lambdaC = log(2) / 12,
    hr = 0.7, eta = -log(0.95) / 12, R = 24, T = 36, minfup = 12, method = "Schoenfeld"
  )
}
found <- search()
seconds <- replicate(7, sum(system.time(for (i in 1:5) search())[1:2]) / 5) # the clock counts whole milliseconds
cat(median(seconds), found$n.I[3], found$eNC[3] + found$eNE[3], "\n")
