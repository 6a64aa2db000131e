# The sites that secrdesign's GAoptim chooses by min(animals, recaptures); see design_layouts.py.
suppressMessages(library(secrdesign))
arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[1]
value <- setNames(
  as.list(as.numeric(arguments[-1])),
  c("count", "occasions", "lambda0", "sigma", "step", "seed")
)
places <- function(name) read.table(file.path(folder, name), col.names = c("x", "y"))
found <- GAoptim(
  read.mask(data = places("cells.txt"), spacing = value$step),
  read.traps(data = places("sites.txt"), detector = "proximity"),
  ntraps = value$count, detectpar = value[c("lambda0", "sigma")], noccasions = value$occasions,
  detectfn = "HHN", criterion = 4, seed = value$seed, popsize = 50, ngen = 200
)
writeLines(as.character(found$des$bestsol), file.path(folder, "chosen.txt"))
