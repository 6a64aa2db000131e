# Saves secr's fits of the data in tests/peers to tests/peers/saved, each with what predict() gives.
# Run it from the top of the repository. A fit that is there already is left alone.
suppressMessages(library(secr))
invisible(compiler::enableJIT(0))  # compiling costs more than these small fits do
setwd("tests/peers")
dir.create("saved", showWarnings = FALSE)

captures <- function(data, detector, sexes = c("F", "M")) {
    files <- file.path(data, c("capt.txt", "trap.txt"))
    found <- read.capthist(files[1], files[2], detector = detector, covnames = "sex",
                           trapcovnames = "slope", verify = FALSE)
    relevel <- function(one) {
        covariates(one)$sex <- factor(covariates(one)$sex, sexes)
        covariates(traps(one))$cover <- factor(
            ifelse(covariates(traps(one))$slope > 1.5, "wood", "grass"), c("wood", "grass"))
        one
    }
    if (!ms(found)) return(relevel(found))
    for (session in seq_along(found)) found[[session]] <- relevel(found[[session]])
    found
}

with_deaths <- function(found) {
    for (animal in seq(1, nrow(found), 6)) {
        last <- max(which(apply(found[animal, , ], 1, sum) > 0))
        found[animal, last, ] <- -found[animal, last, ]
    }
    found
}

# What a reader needs; the rest is large, or tells of the machine.
KEPT <- c("capthist", "mask", "detectfn", "CL", "timecov", "sessioncov", "hcov", "groups", "dframe",
          "link", "fixed", "parindx", "model", "details", "vars", "betanames", "fit", "beta.vcv",
          "designD")
mask <- read.mask(data = read.csv("mask.csv"), spacing = 50, columns = "height")

save_fit <- function(name, data, model = list(), at = NULL, ...) {
    file <- file.path("saved", name)
    if (file.exists(paste0(file, ".rds"))) return(invisible())
    fit <- secr.fit(data, model = model, mask = mask, trace = FALSE, verify = FALSE, ncores = 1, ...)
    if (is.null(at)) at <- makeNewData(fit, all.levels = TRUE)
    tables <- predict(fit, newdata = at)
    if (is.data.frame(tables)) tables <- list(tables)
    rows <- lapply(seq_along(tables), function(row) {
        data.frame(at[row, , drop = FALSE], parameter = rownames(tables[[row]]),
                   signif(tables[[row]][2:5], 7), row.names = NULL)
    })
    write.csv(do.call(rbind, rows), paste0(file, ".csv"), row.names = FALSE, quote = FALSE)
    kept <- structure(unclass(fit)[intersect(KEPT, names(fit))], class = "secr")
    kept$model <- lapply(kept$model, `environment<-`, globalenv())
    saveRDS(kept, paste0(file, ".rds"), compress = "xz")
}

sexes <- captures("sexes", "proximity")
reversed <- captures("sexes", "proximity", c("M", "F"))
years <- captures("years", "proximity")
weather <- read.csv("years/sessions.csv")[-1]
weather$season <- factor(weather$season, c("wet", "dry"))
slow <- list(fastproximity = FALSE)

save_fit("h2", sexes, sigma ~ h2, start = c(0.5, -1, 3.7, 0.7, -0.5))
save_fit("h2-reversed", sexes, sigma ~ h2, start = c(0.5, -1, 4.4, -0.7, 0.5), details = slow)
save_fit("hcov", reversed, list(g0 ~ h2, sigma ~ h2), hcov = "sex")
save_fit("hcov-no-effect", sexes, hcov = "sex", details = slow)
save_fit("hcov-conditional", reversed, sigma ~ h2, hcov = "sex", CL = TRUE)
save_fit("hcov-and-response", reversed, list(g0 ~ b, sigma ~ h2 + cover), hcov = "sex")
save_fit("session-covariates", years, list(D ~ rain, g0 ~ season), sessioncov = weather,
         at = data.frame(session = factor(1:3), weather))
save_fit("detector-covariates", sexes, list(D ~ x, g0 ~ cover + slope, sigma ~ cover))
save_fit("times", sexes, list(g0 ~ T, sigma ~ t))
save_fit("deaths", with_deaths(captures("sessions", "multi")[[2]]), g0 ~ bk)
save_fit("hcov-sessions", years, list(D ~ session, sigma ~ h2, pmix ~ h2 + session), hcov = "sex",
         start = c(0.3, 0, 0, -0.9, 3.7, 0.7, -0.6, 0, 0))
