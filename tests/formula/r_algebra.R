# Seeded random formulas with R's own reading of them. Run: Rscript r_algebra.R [count] [file]
arguments <- commandArgs(TRUE)
count <- if (length(arguments)) as.integer(arguments[1]) else 150
set.seed(1)
n <- 90
d <- data.frame(y = round(rnorm(n), 2), x = round(rnorm(n, 3), 2), z = round(rnorm(n), 2),
                g = rep(c("a", "b", "c"), length = n), h = rep(c("p", "q"), each = 3, length = n))
part <- function(depth) {
  if (depth == 0 || runif(1) < 0.15)
    return(sample(c("x", "z", "g", "h", "I(x^2)", "0", "1"), 1, prob = c(4, 3, 4, 3, 1, 0.5, 0.7)))
  operator <- sample(c("+", "-", "*", ":", "/", "%in%", "^"), 1, prob = c(6, 2, 2, 3, 1.5, 0.7, 0.5))
  if (operator == "^") return(paste0("(", part(depth - 1), ")^2"))
  text <- paste(part(depth - 1), operator, part(depth - 1))
  if (runif(1) < 0.6) paste0("(", text, ")") else text
}
formulas <- unique(replicate(count, paste("y ~", part(3), sample(c("", "", "", "- 1"), 1))))
read <- function(text) {
  fit <- lm(as.formula(text), d)
  list(formula = trimws(text), terms = I(attr(terms(fit), "term.labels")), rank = fit$rank,
       deviance = deviance(fit), coefficients = as.list(coef(fit)))
}
jsonlite::write_json(list(data = as.list(d), models = lapply(formulas, read)),
                     if (length(arguments) > 1) arguments[2] else "r_algebra.json",
                     auto_unbox = TRUE, digits = I(10), na = "null")
