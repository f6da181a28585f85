# Makes women.csv and reference.json. Run it in this folder: Rscript make_reference.R
suppressMessages({library(survival); library(survey); library(jsonlite)})

set.seed(1825)
n <- 300
d <- data.frame(
  x = round(rnorm(n, 3), 2), group = sample(c("a", "b", "c"), n, TRUE),
  stratum = rep(1:4, length.out = n), psu = sample(10, n, TRUE),
  count = sample(3, n, TRUE), weight = round(runif(n, 0.3, 3), 2))
d$family <- 10 * d$stratum + d$psu
age <- 60 * (rexp(n) / exp(0.4 * d$x - 0.5 * (d$group == "b")))^(1 / 2.5)
limit <- runif(n, 20, 70)
d$event <- as.numeric(age < limit)
d$time <- round(pmin(age, limit), 4)
# Two in three events are known to within 15 years, some of them from age 0.
vague <- d$event == 1 & runif(n) < 2 / 3
d$lower <- ifelse(vague, 15 * floor(d$time / 15), d$time)
d$upper <- ifelse(vague, d$lower + 15, ifelse(d$event == 1, d$time, NA))
write.csv(d, "women.csv", row.names = FALSE, quote = FALSE, na = "")

tight <- survreg.control(rel.tolerance = 1e-13, iter.max = 100)
exact <- "Surv(time, event)"
interval <- "Surv(ifelse(lower == 0, NA, lower), upper, type = 'interval2')"
estimates <- function(fit, log_likelihood = fit$loglik[2]) list(
  coef = I(unname(coef(fit))[names(coef(fit)) != "Log(scale)"]), sigma = fit$scale,
  var = unname(vcov(fit)), log_likelihood = log_likelihood)
# survreg's own robust variance leaves the weights out of the scores, and so shrinks as they grow.
sandwich <- function(fit) {
  influence <- d$weight * residuals(fit, "dfbeta")
  modifyList(estimates(fit), list(var = unname(crossprod(influence))))
}
out <- list()
for (law in c("exponential", "weibull", "lognormal", "loglogistic")) {
  # With covariates, survreg's last two are not proportional hazards.
  for (right in if (law %in% c("exponential", "weibull")) c("1", "x + group") else "1") {
    f <- as.formula(paste(exact, "~", right))
    g <- as.formula(paste(interval, "~", right))
    design <- svydesign(~psu, strata = ~stratum, weights = ~weight, nest = TRUE, data = d)
    out[[law]][[right]] <- list(
      plain = estimates(survreg(f, d, dist = law, control = tight)),
      interval = estimates(survreg(g, d, dist = law, control = tight)),
      frequency = estimates(survreg(g, d, weights = count, dist = law, control = tight)),
      sampling = sandwich(survreg(f, d, weights = weight, x = TRUE, dist = law, control = tight)),
      cluster = estimates(survreg(f, d, cluster = family, dist = law, control = tight)),
      survey = estimates(svysurvreg(f, design, dist = law, control = tight), NA))
  }
}

counts <- data.frame(age = seq(50, 85, 5), exposure = round(runif(8, 2000, 9000)))
counts$events <- rpois(8, counts$exposure * 5e-5 * exp(0.09 * (counts$age + 2.5)))
fit <- glm(events ~ I(age + 2.5), poisson, counts, offset = log(exposure), epsilon = 1e-13)
out$poisson <- c(counts, list(
  coef = unname(coef(fit)), var = unname(vcov(fit)), aic = AIC(fit), deviance = deviance(fit)))
write_json(out, "reference.json", digits = 13, auto_unbox = TRUE)
