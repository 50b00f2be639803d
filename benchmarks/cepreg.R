# Time the authors' package on data that speed.py wrote, and print the seconds.
# Arguments: folder, N, T, P, method, largest K, bootstrap draws (or 0), repeats.
if (!requireNamespace("CepReg", quietly = TRUE)) quit(status = 3)
library(CepReg)
args <- commandArgs(trailingOnly = TRUE)
size <- as.integer(args[c(2:4, 6:8)])
read <- function(name, rows, columns) {
  matrix(readBin(file.path(args[1], name), "double", rows * columns), rows, columns)
}
y <- read("series", size[2], size[1])
x <- t(read("covariates", size[3], size[1]))
run <- function(draws) {
  system.time(
    if (draws > 0) CepReg(y, x, args[5], size[4], TRUE, 0.95, draws, 1:2)
    else CepReg(y, x, args[5], size[4])
  )[["elapsed"]]
}
cat("\n", min(replicate(size[6], run(size[5]))), "\n")
