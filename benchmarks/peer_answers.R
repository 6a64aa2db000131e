# Records the answers of secr and marked for the data in tests/peers, as secr.json and marked.json.
# Run it from the top of the repository. Arguments: the peers to ask, by default both. A fit that
# is on record is not asked for again; delete its entry, or the file, to renew it.
peers <- commandArgs(trailingOnly = TRUE)
if (!length(peers)) peers <- c("secr", "marked")
invisible(compiler::enableJIT(0))  # compiling costs more than these small fits do
setwd("tests/peers")

record <- function(peer, fits) {
    file <- paste0(peer, ".json")
    known <- if (file.exists(file)) jsonlite::fromJSON(file, simplifyVector = FALSE)$fits
    text <- function(value) jsonlite::toJSON(value, auto_unbox = TRUE, digits = I(9))
    entries <- sapply(names(fits), function(name) {
        fit <- if (name %in% names(known)) known[[name]] else eval(fits[[name]])
        paste0('   "', names(fit), '": ', sapply(fit, text), collapse = ",\n")
    })
    writeLines(c(
        sprintf('{"peer": "%s %s",\n "fits": {', peer, packageVersion(peer)),
        paste0('  "', names(fits), '": {\n', entries, "}", collapse = ",\n"), "}}"
    ), file)
}

CURVES <- c(halfnormal = "HN", `hazard-halfnormal` = "HHN", exponential = "EX",
            `hazard-exponential` = "HEX", `hazard-rate` = "HR")

# The four numbers of an estimate come in this order in each of secr's tables.
limits <- function(row) setNames(as.list(unlist(row)[1:4]), c("estimate", "se", "lower", "upper"))

secr_answer <- function(data, detector = data, curve = "halfnormal", model = NULL,
                        distribution = "poisson", likelihood = "full", extras = NULL,
                        hcov = NULL, sessions = NULL) {
    files <- file.path(data, c("capt.txt", "trap.txt"))
    uneven <- grepl("usage", readLines(files[2], 1))
    captures <- read.capthist(files[1], files[2], detector = detector, covnames = "sex",
                              trapcovnames = "slope", binary.usage = !uneven, verify = FALSE)
    mask <- read.mask(data = read.csv("mask.csv"), spacing = 50, columns = "height")
    # secr calls the classes of its hcov h2.
    in_secr <- if (is.null(hcov)) as.character(model) else gsub(hcov, "h2", model)
    formulas <- lapply(unlist(strsplit(in_secr, ";")), as.formula)
    fit <- secr.fit(
        captures, mask = mask, detectfn = CURVES[[curve]], model = formulas, binomN = 0,
        CL = likelihood == "conditional", trace = FALSE, verify = FALSE, ncores = 1,
        hcov = hcov, sessioncov = if (!is.null(sessions)) read.csv(sessions)[-1],
        details = list(distribution = sub("fixed", "binomial", distribution),
                       fastproximity = data == "years")  # for speed
    )
    answer <- list(
        captures = files[1], detectors = files[2], mask = "mask.csv", mask_spacing = 50,
        detector = detector, detection_function = curve, distribution = distribution,
        likelihood = likelihood, loglik = as.numeric(logLik(fit)), n_parameters = nrow(coef(fit)),
        coefficients = data.frame(name = fit$betanames, estimate = coef(fit)$beta,
                                  se = coef(fit)$SE.beta)
    )
    answer$model <- model
    answer$sessions <- sessions
    # The coefficients stand for any parameter that has a formula.
    table <- predict(fit)
    if (!is.data.frame(table)) table <- table[[1]]
    constant <- setdiff(rownames(table), c("pmix", sapply(formulas, function(f) all.vars(f)[1])))
    rows <- lapply(setNames(nm = constant), function(name) limits(table[name, -1]))
    if (likelihood == "conditional") {
        rows$D <- limits(derived(fit, distribution = sub("fixed", "binomial", distribution))["D", ])
    }
    if ("N" %in% extras) {
        numbers <- region.N(fit)
        rows$N_expected <- limits(numbers["E.N", ])
        answer$realised_N <- limits(numbers["R.N", ])
    }
    if ("N in half" %in% extras) {
        # R.N is no target here: it counts every animal that was seen as living in the region.
        half <- subset(mask, pointsInPolygon(mask, read.csv("half.csv")[c(1:4, 1), ]))
        answer$region <- "half.csv"
        answer$N_in_region <- limits(region.N(fit, region = half)["E.N", ])
    }
    if ("c-hat" %in% extras) {
        # chat.nk refuses uneven effort, so this calls its parts.
        seen <- nk(captures)
        c_hat <- function(expected, fitted) {
            Fletcher.chat(seen, expected, np = fitted, verbose = FALSE, type = "Fletcher")
        }
        expected <- Enk(table["D", "estimate"], mask, traps(captures), fit$detectfn,
                        detectpar(fit), noccasions = ncol(captures), binomN = 0, ncores = 1)
        answer$fletcher_expected_from_model <- c_hat(as.numeric(expected), answer$n_parameters)
        answer$fletcher_expected_from_mean <- c_hat(rep(mean(seen), length(seen)), 1)
    }
    answer$estimates <- unname(Map(function(name, row) c(parameter = name, row), names(rows), rows))
    answer
}

if ("secr" %in% peers) {
    suppressMessages(library(secr))
    record("secr", alist(
        halfnormal = secr_answer("proximity", extras = c("N", "c-hat")),
        `hazard-halfnormal` = secr_answer("proximity", curve = "hazard-halfnormal"),
        exponential = secr_answer("proximity", curve = "exponential"),
        `hazard-exponential` = secr_answer("proximity", curve = "hazard-exponential"),
        `hazard-rate` = secr_answer("proximity", curve = "hazard-rate", extras = c("N", "c-hat")),
        b = secr_answer("proximity", model = "g0 ~ b"),
        bk = secr_answer("proximity", model = "g0 ~ bk"),
        t = secr_answer("proximity", model = "g0 ~ t"),
        `detector covariate` = secr_answer("proximity", model = "g0 ~ slope"),
        `density covariate` = secr_answer("proximity", model = "D ~ height", extras = "N in half"),
        `fixed N` = secr_answer("proximity", distribution = "fixed"),
        conditional = secr_answer("proximity", likelihood = "conditional"),
        `conditional, fixed N` = secr_answer("proximity", likelihood = "conditional",
                                             distribution = "fixed"),
        `animal covariate` = secr_answer("proximity", model = "sigma ~ sex",
                                         likelihood = "conditional"),
        effort = secr_answer("effort", "proximity", extras = "c-hat"),
        `effort, hazard-halfnormal` = secr_answer("effort", "proximity", "hazard-halfnormal"),
        count = secr_answer("count", curve = "hazard-halfnormal", extras = c("N", "c-hat")),
        `count, halfnormal` = secr_answer("count"),
        `count, hazard-exponential` = secr_answer("count", curve = "hazard-exponential"),
        `count, hazard-rate` = secr_answer("count", curve = "hazard-rate"),
        multi = secr_answer("multi", extras = c("N", "c-hat")),
        `multi, hazard-rate` = secr_answer("multi", curve = "hazard-rate"),
        `multi, bk` = secr_answer("multi", model = "g0 ~ bk"),
        sessions = secr_answer("sessions", "multi"),
        `by session` = secr_answer("sessions", "multi", model = "D ~ session; g0 ~ session"),
        h2 = secr_answer("sexes", "proximity", model = "sigma ~ h2"),
        `unknown sex` = secr_answer("sexes", "proximity", model = "sigma ~ sex", hcov = "sex"),
        hcov = secr_answer("sexes", "proximity", model = "g0 ~ sex; sigma ~ sex",
                           likelihood = "hcov", hcov = "sex"),
        `hcov, sessions` = secr_answer("years", "proximity", model = "sigma ~ sex",
                                       likelihood = "hcov", hcov = "sex"),
        `session covariate` = secr_answer("years", "proximity", model = "D ~ rain; g0 ~ season",
                                          sessions = "years/sessions.csv")
    ))
}

marked_answer <- function(file, phi = "~1", p = "~1", intervals = rep(1, 5)) {
    animals <- read.csv(file, colClasses = c(ch = "character", sex = "factor"))
    # Without a column that tells animals apart, marked nets losses against releases.
    animals$number <- seq_len(nrow(animals))
    data <- process.data(animals, model = "CJS", time.intervals = intervals)
    design <- make.design.data(data)
    formulas <- list(Phi = list(formula = as.formula(phi)), p = list(formula = as.formula(p)))
    fit <- crm(data, design, model.parameters = formulas, hessian = TRUE, accumulate = FALSE,
               method = "nlminb")
    estimates <- lapply(predict(fit, ddl = design, se = TRUE), function(table) {
        if (!is.null(table$time)) table$time <- as.character(table$time)
        table[intersect(names(table), c("sex", "time", "estimate", "se", "lcl", "ucl"))]
    })
    # A covariate has a row for each of its values, so the coefficients stand for those.
    if (grepl("mass", phi)) estimates$Phi <- NULL
    list(file = file, intervals = intervals, phi = phi, p = p, neg2_loglik = fit$results$neg2lnl,
         estimates = estimates,
         coefficients = data.frame(name = rownames(coef(fit)), estimate = coef(fit)$Estimate,
                                   se = coef(fit)$se))
}

if ("marked" %in% peers) {
    suppressMessages(library(marked))
    record("marked", alist(
        constant = marked_answer("histories.csv"),
        `survival by time` = marked_answer("histories.csv", phi = "~time"),
        `recapture by time` = marked_answer("histories.csv", p = "~time"),
        strata = marked_answer("histories.csv", phi = "~sex", p = "~sex"),
        covariate = marked_answer("histories.csv", phi = "~mass"),
        `unequal intervals` = marked_answer("histories.csv", intervals = c(1, 2, 0.5, 1, 1.5)),
        losses = marked_answer("losses.csv"),
        `losses, strata and time` = marked_answer("losses.csv", phi = "~sex", p = "~time")
    ))
}
