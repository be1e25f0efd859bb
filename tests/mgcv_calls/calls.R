# mgcv's answers to calls that gam() takes as they stand. Run here: Rscript calls.R
suppressMessages({library(mgcv); library(splines)})
set.seed(7)
n <- 200
d <- data.frame(x = runif(n), z = rnorm(n, 10, 3), w = rexp(n), e = runif(n, 1, 3),
                month = sample(12, n, TRUE), t = sample(6, n, TRUE))
d <- round(d, 3)
d$g <- factor(sample(letters[1:4], n, TRUE))
d$h <- factor(sample(c("p", "q"), n, TRUE))
d$id <- factor(sample(letters[1:10], n, TRUE))
d$o <- ordered(sample(c("l1", "l2", "l3"), n, TRUE))
f <- with(d, sin(5 * x) + cos(z / 2) * x + log1p(w) / 2 + sin(month * pi / 6) / 2 + sin(t) / 3 +
  (g == "b") * cos(6 * x) + (o == "l3") * x^2 + rnorm(10, 0, 0.4)[id] + rnorm(10, 0, 0.6)[id] * x)
d$y <- round(f + rnorm(n, 0, 0.4), 3)
d$count <- rpois(n, exp(f / 2) * d$e)
d$won <- rbinom(n, 8, plogis(f - 1))
# More distinct points than a thin plate spline takes as knots.
many <- data.frame(x = round((1:2100 * 0.618034) %% 1, 6), z = round((1:2100 * 0.414214) %% 2, 6))
many$y <- round(sin(9 * many$x * many$z) + sin(1:2100)^3, 6)

model <- function(formula, ...) list(formula = formula, options = list(...))
cycle <- list(month = c(0.5, 12.5))
models <- c(
  lapply(c(
    'y ~ s(x) + s(w, k = -1)', 'y ~ s(x, m = 1)', 'y ~ s(x, m = 3, k = 12)',
    'y ~ x + s(x, m = c(2, 0))', 'y ~ s(x, z)', 'y ~ s(x, z, w, k = 30)', 'y ~ s(x, bs = "ts")',
    'y ~ s(x, bs = "cr") + s(w, bs = "cr", k = 5)', 'y ~ s(x, bs = "cs")', 'y ~ s(x, bs = "cc")',
    'y ~ s(x, bs = "ps", m = c(1, 1))', 'y ~ s(x, bs = "ps", m = c(2, 0))', 'y ~ s(x, bs = "cp")',
    'y ~ te(x, z)', 'y ~ te(x, z, bs = c("ts", "ps"))', 'y ~ te(x, z, bs = "ps", np = FALSE)',
    'y ~ te(x, z, w, d = c(2, 1), k = c(10, 3))', 'y ~ te(x, g, bs = c("cr", "re"))',
    'y ~ ti(x) + ti(z) + ti(x, z)', 'y ~ s(x) + ti(x, z, bs = "tp", mc = c(FALSE, TRUE))',
    'y ~ s(x) + s(z) + te(x, z)', 'y ~ s(x, bs = "cr", k = 5) + te(x, z)',
    'y ~ s(t, k = 6) + te(x, t, z, k = 3)', 'y ~ s(x) + s(z) + s(x, z)', 'y ~ te(x, z) + te(x, w)',
    'y ~ s(x, by = h)', 'y ~ s(x, by = w)', 'y ~ o + s(x) + s(x, by = o)', 'y ~ s(x, by = o)',
    'y ~ x + s(id, bs = "re") + s(x, id, bs = "re")', 'y ~ s(g, h, bs = "re")',
    'y ~ s(w, id, bs = "re")',
    'y ~ s(x) + s(x, id, bs = "fs", m = 1, k = 5)', 'y ~ s(x, id, bs = "fs", xt = "cr", k = 5)',
    'y ~ s(x) + s(x, h, bs = "sz")', 'y ~ s(x) + s(x, g, bs = "sz")',
    'y ~ s(x, fx = TRUE, k = 6) + s(z, sp = 0.1)', 'y ~ te(x, z, sp = c(1, -1))',
    'y ~ te(x, z, fx = c(TRUE, FALSE))',
    'y ~ poly(x, 3) + ns(z, df = 4) + bs(w, df = 5) + scale(e) + o + log(month, 2) + as.factor(t)',
    'y ~ poly(z, 2, raw = TRUE) + bs(x, knots = c(0.3, 0.5), degree = 2) + I(w > 1):e'
  ), model, method = "REML"),
  list(
    model('y ~ s(x) + s(x, g, bs = "sz", k = 5)'),
    model('y ~ s(x) + s(z, bs = "cr") + ti(x, z)', method = "ML"),
    model('y ~ s(x) + s(z) + te(x, z)', method = "REML", select = TRUE),
    model('y ~ s(month, bs = "cc", k = 8)', knots = cycle),
    model('y ~ te(month, x, bs = c("cp", "cr"))', method = "REML", knots = cycle),
    model('y ~ s(x, bs = "cr", k = 4)', knots = list(x = c(0.1, 0.3, 0.6, 0.9))),
    model('cbind(won, 8 - won) ~ s(x)', family = "binomial", method = "REML"),
    model('count ~ s(x)', family = "poisson", method = "REML", offset = "log(e)"),
    model('count ~ s(x) + h', family = "tw(theta = 1.3)"),
    model('y ~ ns(x, 4) + s(z)', method = "REML", subset = 'x < 0.8 & g %in% c("a", "b", "c")')
  )
)
answer <- function(model) {
  options <- model$options
  for (name in intersect(names(options), c("offset", "subset", "family")))
    options[[name]] <- str2lang(options[[name]])
  fit <- suppressWarnings(do.call(gam, c(list(as.formula(model$formula), data = d), options)))
  new <- transform(d[1:8, ], x = 1.3 * x - 0.1)
  c(model, list(edf = sum(fit$edf), scale = fit$sig2, fitted = c(fitted(fit))[1:40],
                sp = I(unname(c(fit$sp))),
                predicted = c(suppressWarnings(predict(fit, new, type = "response"))),
                coefficients = I(unname(coef(fit)[seq_len(fit$nsdf)]))))
}
surface <- gam(y ~ s(x, z, k = 20), data = many, method = "REML")
jsonlite::write_json(list(data = as.list(d), models = lapply(models, answer),
                          many = c(fitted(surface))[1:40]),
                     "calls.json", auto_unbox = TRUE, digits = I(7))
