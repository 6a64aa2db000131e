# Times secr.fit on one thread. Prints D, its SE, and then the seconds of each warm fit.
# Arguments: captures, traps, mask, spacing, detector, model, occasions, seconds to spend.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(secr))
captures <- read.capthist(arguments[1], arguments[2], detector = arguments[5], verify = FALSE,
                          noccasions = as.integer(strsplit(arguments[7], ",")[[1]]))
mask <- read.mask(data = read.csv(arguments[3]), spacing = as.numeric(arguments[4]))

# A small fit first, so that loading and compiling R code is not counted against secr.
invisible(secr.fit(captdata, buffer = 100, trace = FALSE, ncores = 1))
seconds <- c()
while (sum(seconds) < as.numeric(arguments[8])) {
    seconds <- c(seconds, system.time(
        fit <- secr.fit(captures, mask = mask, model = as.formula(arguments[6]),
                        trace = FALSE, verify = FALSE, ncores = 1)
    )[["elapsed"]])
}
estimates <- predict(fit)
if (!is.data.frame(estimates)) estimates <- estimates[[1]]
cat(unlist(estimates["D", c("estimate", "SE.estimate")]), seconds, "\n")
