# Writes data.csv and reference.json, which tests/test_mgcv.py compares against.
# Run it in this folder: Rscript reference.R. It needs the mgcv and jsonlite packages.
suppressMessages(library(mgcv))
set.seed(1)
n <- 300
d <- data.frame(
  x = runif(n), z = runif(n), v = runif(n), u = rnorm(n),
  hour = sample(0:23, n, TRUE), g = sample(c("a", "b", "c"), n, TRUE),
  site = sample(sprintf("s%02d", 1:12), n, TRUE),
  w = runif(n, 0.5, 3), exposure = runif(n, 1, 5), trials = sample(3:12, n, TRUE)
)
eta <- with(d, sin(5 * x) + 1.2 * (z - 0.4)^2 + 0.15 * u + 0.3 * (g == "b"))
d$y <- eta + rnorm(n, sd = 0.5)
d$rich <- with(d, y + 0.3 * cos(2 * pi * hour / 24) + (g == "c") * x^2 + u * sin(3 * z) / 3 +
  rnorm(12, sd = 0.25)[factor(site)] + 2 * (x - 0.5) * sin(4 * v))
d$count <- rpois(n, exp(eta) * d$exposure)
d$spread <- rnbinom(n, mu = exp(eta + 1), size = 3)
d$yes <- rbinom(n, 1, plogis(1.5 * eta))
d$share <- rbinom(n, d$trials, plogis(eta)) / d$trials
d$amount <- rgamma(n, shape = 4, scale = exp(eta) / 4)
d$claim <- rTweedie(exp(eta), p = 1.5, phi = 1)
d[] <- lapply(d, function(column) if (is.double(column)) signif(column, 6) else column)
d$share <- round(d$share * d$trials) / d$trials
write.csv(d, "data.csv", row.names = FALSE, quote = FALSE)
d <- read.csv("data.csv", stringsAsFactors = TRUE)
beyond <- transform(d[1:4, ], x = c(-0.3, 1.2, 0.5, 1.6), z = c(0.5, -0.2, 1.4, 0.1))

# ours is the formula as mgamstat spells it; S( stands for a P-spline of 10 functions in both.
model <- function(ours, theirs = ours, family = "gaussian", r_family = family, method = "GCV",
                  weights = NULL, select = FALSE) {
  spell <- function(text, options) gsub("S\\(([^)]*)\\)", paste0("s(\\1, ", options, ")"), text)
  fit <- do.call(gam, list(
    as.formula(spell(theirs, "k=10, bs='ps'")),
    family = r_family, data = d, select = select, knots = list(hour = c(0, 24)),
    weights = if (is.null(weights)) rep(1, n) else d[[weights]],
    method = if (method == "GCV") "GCV.Cp" else method,
    control = gam.control(epsilon = 1e-10, mgcv.tol = 1e-11, newton = list(conv.tol = 1e-9))
  ))
  s <- summary(fit)
  link <- predict(fit, rbind(d[1:40, ], beyond), se.fit = TRUE)
  list(
    formula = spell(ours, "k=10, knots='uniform'"), family = family, method = method,
    weights = weights, select = select, fitted = fitted(fit), link = as.vector(link$fit),
    link_se = as.vector(link$se.fit), edf = sum(fit$edf), scale = fit$sig2, aic = AIC(fit),
    deviance = deviance(fit), explained = s$dev.expl, r2 = s$r.sq, score = unname(fit$gcv.ubre),
    parametric = unname(s$p.table), smooths = unname(s$s.table),
    # mgcv's working residuals are Newton's under a non-canonical link; these are glm's.
    residuals = c(
      sapply(c("deviance", "pearson", "response"), function(type) unname(residuals(fit, type)[1:5]), simplify = FALSE),
      list(working = unname((fit$y - fitted(fit)) / fit$family$mu.eta(fit$linear.predictors))[1:5])
    )
  )
}

models <- list(
  gaussian = model("y ~ S(x) + S(z) + S(v) + u + g"),
  gaussian_reml = model("y ~ S(x) + S(z) + S(v) + u + g", method = "REML"),
  weighted = model("y ~ S(x) + S(z) + g", weights = "w"),
  weighted_reml = model("y ~ S(x) + S(z) + offset(u / 10)", weights = "w", method = "REML"),
  interactions = model("y ~ S(x) + g * u + u:v + I(z^2)"),
  no_intercept = model("y ~ g + S(x) - 1", method = "REML"),
  fixed_sp = model("y ~ s(x, k=12, sp=3, knots='uniform') + S(z)", "y ~ s(x, k=12, sp=3, bs='ps') + S(z)"),
  degree_order = model("y ~ s(x, k=15, degree=2, order=1, knots='uniform') + s(z, k=8, order=3, knots='uniform')",
                       "y ~ s(x, k=15, m=c(1, 1), bs='ps') + s(z, k=8, m=c(2, 3), bs='ps')", method = "REML"),
  cyclic = model("rich ~ S(x) + cc(hour, k=8)", "rich ~ S(x) + s(hour, k=8, bs='cp')", method = "REML"),
  by_factor = model("rich ~ g + S(x, by=g)", method = "REML"),
  by_number = model("rich ~ S(x) + S(z, by=u)"),
  tensor = model("rich ~ te(x, v, k=5, knots='uniform') + u", "rich ~ te(x, v, k=5, bs='ps', np=FALSE) + u"),
  tensor_reml = model("rich ~ te(x, v, k=[6, 5], knots='uniform')",
                      "rich ~ te(x, v, k=c(6, 5), bs='ps', np=FALSE)", method = "REML"),
  random = model("rich ~ S(x) + re(site)", "rich ~ S(x) + s(site, bs='re')", method = "REML"),
  select = model("y ~ S(x) + S(z) + S(v)", method = "REML", select = TRUE),
  poisson = model("count ~ S(x) + S(z) + g + offset(log(exposure))", family = "poisson"),
  poisson_reml = model("count ~ S(x) + S(z) + offset(log(exposure))", family = "poisson", method = "REML"),
  quasipoisson = model("spread ~ S(x) + S(z) + u", family = "quasipoisson"),
  quasipoisson_reml = model("spread ~ S(x) + S(z)", family = "quasipoisson", method = "REML"),
  binary = model("yes ~ S(x) + S(z) + u", family = "binomial"),
  binary_probit = model("yes ~ S(x) + g", family = "binomial(probit)", r_family = binomial("probit"), method = "REML"),
  proportions = model("share ~ S(x) + S(z)", family = "binomial", weights = "trials", method = "REML"),
  cloglog = model("share ~ S(x) + u", family = "binomial(cloglog)", r_family = binomial("cloglog"), weights = "trials"),
  quasibinomial = model("share ~ S(x) + S(z)", family = "quasibinomial", weights = "trials"),
  gamma = model("amount ~ S(x) + S(z) + g", family = "gamma", r_family = Gamma("log")),
  gamma_reml = model("amount ~ S(x) + S(z)", family = "gamma", r_family = Gamma("log"), method = "REML"),
  gamma_inverse = model("amount ~ S(x)", family = "gamma(inverse)", r_family = Gamma(), method = "REML"),
  negative_binomial = model("spread ~ S(x) + S(z) + g", family = "negative_binomial", r_family = nb(), method = "REML"),
  known_theta = model("spread ~ S(x) + S(z)", family = "negative_binomial(3)", r_family = negbin(3)),
  tweedie = model("claim ~ S(x) + S(z)", family = "tweedie(1.5)", r_family = Tweedie(1.5, "log")),
  tweedie_reml = model("claim ~ S(x) + u", family = "tweedie(1.5)", r_family = Tweedie(1.5, "log"), method = "REML")
)
jsonlite::write_json(
  list(mgcv = as.character(packageVersion("mgcv")), beyond = beyond, models = models),
  "reference.json", auto_unbox = TRUE, digits = I(7), null = "null", na = "null"
)
