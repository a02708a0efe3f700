# Writes the synthetic R files beside it: Rscript make.R. The classes have the slots of FLR's that jaxproj reads.
setClass("FLQuant", contains = "array", representation(units = "character"))
slots <- c("stock.n", "harvest", "m", "mat", "stock.wt", "catch.wt", "landings.wt", "discards.wt", "catch.n",
           "landings.n", "discards.n", "harvest.spwn", "m.spwn", "catch")
setClass("FLStock", slots = c(setNames(rep("FLQuant", length(slots)), slots), range = "numeric"))

quant <- function(values, units = "NA", ages = 1:3, iters = 1, seasons = "all") {
  labels <- list(age = ages, year = 2020:2023, unit = "unique", season = seasons, area = "unique", iter = 1:iters)
  new("FLQuant", array(values, lengths(labels), labels), units = units)
}
stock <- function(iters = 1, seasons = "all") {
  numbers <- c(100, 60, 70, 120, 65, 62, 90, 80, 60, 110, 55, 66) * rep(1:iters, each = 12)
  new("FLStock", stock.n = quant(numbers, "1000", iters = iters, seasons = seasons),
      harvest = quant(c(0.1, 0.3, 0.5) * rep(c(1, 1.2, 0.8, 1), each = 3), "f"), m = quant(0.2),
      mat = quant(c(0, 0.5, 1)), stock.wt = quant(c(1, 2, 3), "kg"), catch.wt = quant(c(1.5, 2.5, 3.5), "kg"),
      landings.wt = quant(c(2, 2.5, 3.5)), discards.wt = quant(1), catch.n = quant(10),
      landings.n = quant(c(5, 10, 10)), discards.n = quant(c(5, 0, 0)), harvest.spwn = quant(c(0, 0.2, 0.4)),
      m.spwn = quant(0.5), catch = quant(75, "t", ages = "all"),
      range = c(min = 1, max = 3, plusgroup = 3, minfbar = 2, maxfbar = 3))
}

cod <- stock()
saveRDS(cod, "one.rds", version = 2)
saveRDS(stock(iters = 3), "iterations.rds", compress = "bzip2")
saveRDS(stock(seasons = 1:2), "seasons.rds")
saveRDS(cod, "text.rds", ascii = TRUE)
code <- compiler::cmpfun(function(x) { inner <- function(y) file.create("evaluated"); inner(x + 1) + inner(x + 1) })
delayedAssign("promise", file.create("evaluated"))
runs <- list(low = cod, high = stock(iters = 3))
place <- new.env()
bytes <- as.raw(1:3)
save(code, promise, place, bytes, cod, runs, file = "workspace.RData", compress = "xz", eval.promises = FALSE)
save(code, bytes, file = "no_stock.rda")
