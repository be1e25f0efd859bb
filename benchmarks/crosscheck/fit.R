# Answers each request in a folder with mgcv's fit: Rscript fit.R folder key...
suppressMessages(library(mgcv))
arguments <- commandArgs(TRUE)
answer <- function(path) {
  ask <- jsonlite::read_json(paste0(path, ".ask"), simplifyVector = TRUE)
  data <- read.csv(paste0(path, ".csv"), stringsAsFactors = TRUE)
  setTimeLimit(cpu = 60, transient = TRUE)
  fit <- suppressWarnings(gam(
    as.formula(ask$formula), family = eval(str2lang(ask$family)), data = data, weights = w,
    method = ask$method, select = ask$select, gamma = ask$gamma, sp = unlist(ask$sp),
    knots = list(hour = c(0, 24)),
    control = gam.control(epsilon = 1e-10, mgcv.tol = 1e-11, newton = list(conv.tol = 1e-9))
  ))
  list(
    fitted = as.vector(fitted(fit)), edf = sum(fit$edf), score = unname(fit$gcv.ubre),
    deviance = deviance(fit), sp = as.list(unname(fit$sp)), family = fit$family$family
  )
}
for (key in arguments[-1]) {
  path <- file.path(arguments[1], key)
  result <- tryCatch(answer(path), error = function(e) list(error = conditionMessage(e)))
  jsonlite::write_json(result, paste0(path, ".json"), auto_unbox = TRUE, digits = NA, na = "null")
}
