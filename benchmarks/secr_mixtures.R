# Times one mixture fit by secr.fit on one thread. Prints the first session's D, and the seconds.
# Arguments: the folder of the data, the case, the model.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(secr))
mask_of <- function(file, spacing) read.mask(data = read.csv(file), spacing = spacing)
formulas <- lapply(strsplit(gsub("Sex", "h2", arguments[3]), ";")[[1]], as.formula)

if (arguments[2] == "leopards") {
    setwd(file.path(arguments[1], "leopards"))
    five <- paste0(c("Blyde", "HiP", "Ithala", "Lajuma", "Tembe"), "_2016")
    rows <- read.table("ms.chcapt.txt", col.names = c("Session", "ID", "Occasion", "Trap", "Sex"))
    rows <- transform(rows[rows$Session %in% five, ], Sex = factor(Sex))
    layouts <- lapply(paste0("ms.chtrap", five, ".txt"), read.traps, detector = "count",
                      binary.usage = FALSE)
    sessions <- read.csv("Session_covariates.csv", row.names = 1)[five, "Prey", drop = FALSE]
    masks <- structure(lapply(paste0("mask-", five, ".csv"), mask_of, 1000), names = five,
                       class = c("mask", "list"))
    given <- list(make.capthist(rows, layouts, covnames = "Sex"), mask = masks, hcov = "Sex",
                  sessioncov = sessions, detectfn = "HHN")
} else {
    setwd(file.path(arguments[1], "hyenas"))
    layout <- read.traps("trap.txt", detector = "proximity",
                         covnames = c("HumanIndex", "HabitatFineScale", "PreyIndex"))
    given <- list(make.capthist(read.table("capt.txt"), layout, noccasions = 140),
                  mask = mask_of("mask.csv", 1500))
}

# A small fit first, so that loading and compiling R code is not counted against secr.
invisible(secr.fit(captdata, buffer = 100, trace = FALSE, ncores = 1))
settings <- list(model = formulas, trace = FALSE, verify = FALSE, ncores = 1)
seconds <- system.time(fit <- do.call(secr.fit, c(given, settings)))[["elapsed"]]
estimates <- predict(fit)
while (!is.data.frame(estimates)) estimates <- estimates[[1]]
cat(estimates["D", "estimate"], seconds, "\n")
