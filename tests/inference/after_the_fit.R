# Writes after_the_fit.json, which test_after_the_fit.py compares against.
# Run it in this folder: Rscript after_the_fit.R. It needs the mgcv and jsonlite packages.
suppressMessages(library(mgcv))
d <- read.csv("../mgcv/data.csv", stringsAsFactors = TRUE)
new <- d[1:6, ]

model <- function(response, family, r_family, method) {
  fit <- function(terms) {
    gam(as.formula(paste(response, "~", terms)),
      family = r_family(), data = d, method = if (method == "GCV") "GCV.Cp" else method,
      control = gam.control(epsilon = 1e-10, mgcv.tol = 1e-11, newton = list(conv.tol = 1e-9))
    )
  }
  small <- fit("u + g + s(x, bs='ps')")
  large <- fit("u + g + s(x, bs='ps') + s(site, bs='re')")
  predicted <- function(...) unname(sapply(predict(large, new, se.fit = TRUE, ...), as.vector))
  test <- if (large$scale.estimated) "F" else "Chisq"
  table <- anova(small, large, test = test)
  invisible(capture.output(components <- gam.vcomp(large)))
  list(
    response = response, family = family, method = method,
    link = predicted(), mean = predicted(type = "response"),
    smooth = predicted(type = "terms", terms = "s(x)"),
    site = predicted(type = "terms", terms = "s(site)"),
    no_site = predicted(exclude = "s(site)"), no_smooth = predicted(exclude = "s(x)"),
    no_parametric = predicted(exclude = c("u", "g")),
    coef = unname(coef(large)[1:4]), vcov = unname(vcov(large)[1:4, 1:4]), sp = unname(large$sp),
    loglik = as.numeric(logLik(large)), bic = BIC(large),
    anova = c(table$Df[2], table[2, if (test == "F") "F" else "Deviance"], table[2, ncol(table)]),
    components = if (method == "REML") unname(components) else NA
  )
}
models <- list(
  gaussian_gcv = model("rich", "gaussian", gaussian, "GCV"),
  gaussian_reml = model("rich", "gaussian", gaussian, "REML"),
  poisson_ubre = model("count", "poisson", poisson, "GCV"),
  poisson_reml = model("count", "poisson", poisson, "REML"),
  quasipoisson = model("spread", "quasipoisson", quasipoisson, "REML"),
  negative_binomial = model("spread", "negative_binomial", nb, "REML")
)
jsonlite::write_json(models, "after_the_fit.json", auto_unbox = TRUE, digits = I(7), na = "null")
