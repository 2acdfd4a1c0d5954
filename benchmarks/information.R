# Arguments: a CSV file, the columns of the control's and the treatment's rate, and the net benefit as a formula.
# Prints the CPU seconds of evsi for 20 sizes, then the EVSI at 100 an arm.
library(voi)
given <- commandArgs(trailingOnly = TRUE)
draws <- read.csv(given[1])
outputs <- cbind(0, eval(parse(text = given[4]), draws))
set.seed(1)
spent <- system.time(found <- evsi(outputs, draws, study = "trial_binary", pars = given[2:3], n = seq(50, 1000, 50)))
cat(spent[["user.self"]] + spent[["sys.self"]], found$evsi[2], "\n")
