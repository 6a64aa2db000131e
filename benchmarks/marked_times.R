# Times marked's crm. Prints -2 log L, and then the seconds of each warm fit.
# Arguments: histories and sexes, each joined by commas; the formulas of Phi and p; seconds to spend.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(marked))
columns <- strsplit(arguments[1:2], ",")
animals <- data.frame(ch = columns[[1]], sex = factor(columns[[2]]))
formulas <- lapply(paste("~", arguments[3:4]), function(text) list(formula = as.formula(text)))
fit_once <- function() {
    invisible(capture.output(fit <- suppressWarnings(suppressMessages(
        crm(animals, model.parameters = setNames(formulas, c("Phi", "p")), hessian = TRUE)
    ))))
    fit
}
fit <- fit_once()
seconds <- c()
while (sum(seconds) < as.numeric(arguments[5])) {
    seconds <- c(seconds, system.time(fit_once())[["elapsed"]])
}
cat("\n", format(fit$results$neg2lnl, digits = 12), seconds, "\n")
