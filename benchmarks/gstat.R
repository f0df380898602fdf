# Times one task with gstat, in a folder from cases.py: Rscript gstat.R TASK REALIZATIONS
suppressMessages(library(gstat))
arguments <- commandArgs(TRUE)
data <- read.csv("data.csv")
cells <- read.csv("cells.csv")
cells <- cells[!paste(cells$x, cells$y) %in% paste(data$x, data$y), ]
sp::coordinates(data) <- ~ x + y
sp::coordinates(cells) <- ~ x + y
model <- vgm(1, "Exp", 20000 / 3)
seconds <- system.time(switch(arguments[1],
  variogram = variogram(z ~ 1, data, cutoff = 20000, width = 500),
  kriging = krige(z ~ 1, data, cells, model, nmax = 48, debug.level = 0),
  sgs = krige(z ~ 1, data, cells, model, nmax = 48, nsim = as.integer(arguments[2]), debug.level = 0)
))[["elapsed"]]
cat(seconds, "\n")
