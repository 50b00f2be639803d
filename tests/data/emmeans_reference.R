# Writes emmeans_reference.json: Rscript emmeans_reference.R, from this folder.
library(emmeans)
library(clubSandwich)
set.seed(1)
id <- rep(1:22, rep(c(2, 1, 3, 2), length.out = 22))
n <- length(id)
d <- data.frame(
  id,
  group = factor(rep(c("control", "ALS", "PD"), c(10, 5, 7))[id], c("control", "ALS", "PD")),
  eyes = factor(rep(c("closed", "open"), length.out = n)),
  site = factor(sample(c("a", "b", "c"), 22, TRUE)[id]),
  age = round(runif(22, 30, 80))[id]
)
d$y <- round(rnorm(n) * c(1, 2, 1)[d$group] + rnorm(22)[id] + 0.03 * d$age, 2)
fit <- lm(y ~ group * eyes + site + age + I(age^2), d)

questions <- function(covariance) {
  means <- function(specs, ...) emmeans(fit, specs, vcov. = covariance, ...)
  list(
    means = means(~group),
    means_by = means(~ group | eyes, at = list(age = 40)),
    pairs = contrast(means(~group), "revpairwise"),
    pairs_by = contrast(means(~ group | eyes), "trt.vs.ctrl", ref = 2),
    ages = contrast(means(~age, at = list(age = c(40, 70))), "revpairwise")
  )
}
# emmeans keeps the residual degrees of freedom; clubSandwich gives Satterthwaite's for its rows.
tables <- function(covariance, satterthwaite = NULL) lapply(questions(covariance), function(grid) {
  table <- summary(grid, adjust = "none")
  df <- table$df
  if (!is.null(satterthwaite)) {
    rows <- grid@linfct
    rownames(rows) <- seq_len(nrow(rows))
    df <- linear_contrast(fit, satterthwaite, rows)$df
  }
  list(estimate = predict(grid), se = table$SE, df = df)
})
clustered <- vcovCR(fit, d$id, "CR2")
out <- list(
  emmeans = as.character(packageVersion("emmeans")), data = d,
  nonrobust = tables(vcov(fit)),
  HC2 = tables(sandwich::vcovHC(fit, "HC2"), vcovCR(fit, seq_len(n), "CR2")),
  HC3 = tables(sandwich::vcovHC(fit, "HC3")),
  cluster = tables(as.matrix(clustered), clustered)
)
jsonlite::write_json(out, "emmeans_reference.json", digits = 12, dataframe = "columns")
