# Samples the group-fate CJS model with a latent state for each animal and occasion.
# Arguments: the histories, and a file for the draws. Prints the seconds spent sampling.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(rjags))
animals <- read.csv(arguments[1], colClasses = "character")
animals <- animals[order(animals$group), ]
seen <- do.call(rbind, lapply(strsplit(animals$ch, ""), as.integer))
first <- max.col(seen, "first")
group <- as.integer(factor(animals$group))
# An animal counts as alive before its marking, so that it adds nothing to the dead.
alive <- ifelse(col(seen) <= max.col(seen, "last"), 1, NA)
text <- "model {
    beta0 ~ dnorm(0, 1 / 2.25)
    beta1 ~ dnorm(0, 1 / 2.25)
    logit_p ~ dnorm(0, 1 / 2.25)
    p <- ilogit(logit_p)
    sigma_time ~ dt(0, 16, 4) T(0,)
    for (t in 1:(occasions - 1)) {
        effect[t] ~ dnorm(0, 1 / sigma_time^2)
        for (g in 1:groups) {
            lost[g, t] <- (to[g] - from[g] + 1 - sum(alive[from[g]:to[g], t])) / marked[g, t]
            phi[g, t] <- ilogit(beta0 + beta1 * lost[g, t] + effect[t])
        }
    }
    for (i in 1:count) {
        for (t in (first[i] + 1):occasions) {
            alive[i, t] ~ dbern(alive[i, t - 1] * phi[group[i], t - 1])
            seen[i, t] ~ dbern(alive[i, t] * p)
        }
    }
}"
data <- list(
    seen = seen, alive = alive, first = first, group = group, count = nrow(seen),
    occasions = ncol(seen), groups = max(group), from = match(1:max(group), group),
    to = cumsum(tabulate(group)), marked = pmax(rowsum(1 * (col(seen) >= first), group), 1)
)
starts <- lapply(1:2, function(chain) list(
    alive = ifelse(is.na(alive), 0, NA), .RNG.name = "base::Mersenne-Twister", .RNG.seed = chain
))
model <- jags.model(textConnection(text), data, starts, n.chains = 2, n.adapt = 1000, quiet = TRUE)
names <- c("beta0", "beta1", "p", "sigma_time")
time <- system.time(draws <- coda.samples(model, names, 8000, progress.bar = "none"))
write.table(as.matrix(draws)[, names], arguments[2], row.names = FALSE, col.names = FALSE)
cat(time[["elapsed"]], "\n")
