# Makes survey.csv and survey.json. Run it in this folder: Rscript make_survey.R
suppressMessages({library(survival); library(survey); library(jsonlite)})
options(survey.lonely.psu = "adjust")

set.seed(1990)
n <- 400
# Seven strata. PSUs are numbered within them, and the last stratum has only one.
units <- data.frame(stratum = rep(1:7, c(6, 5, 7, 4, 8, 6, 1)))
units$psu <- ave(units$stratum, units$stratum, FUN = seq_along)
units$shared <- rnorm(nrow(units), 0, 0.4)
units$urban <- rbinom(nrow(units), 1, 0.5)
d <- units[sample(nrow(units), n, TRUE), ]
d$x <- round(rnorm(n) + d$shared, 2)
d$education <- sample(c("basic", "high", "middle"), n, TRUE)
d$weight <- round(1000 * runif(n, 0.5, 1.5) * (1 + d$stratum %% 3))
first <- rexp(n, 0.08 * exp(0.5 * d$x - 0.4 * d$urban + d$shared))
second <- rexp(n, 0.05 * exp(-0.3 * d$x))
limit <- runif(n, 1, 25)
d$time <- ceiling(2 * pmin(first, second, limit)) / 2
d$limit <- ceiling(2 * limit) / 2
d$cause <- ifelse(limit < pmin(first, second), 0, ifelse(first < second, 1, 2))
d$entry <- floor(2 * d$time * runif(n) * rbinom(n, 1, 0.5)) / 2
d$shared <- NULL
write.csv(d, "survey.csv", row.names = FALSE, quote = FALSE)

d$id <- seq_len(n)
design <- function(rows, ids = ~psu, strata = ~stratum) {
  svydesign(ids = ids, strata = strata, weights = ~weight, data = rows, nest = TRUE)
}
whole <- design(d)
tight <- coxph.control(eps = 1e-12, toler.chol = 1e-14, iter.max = 50)
estimates <- function(fit) list(coef = unname(coef(fit)), var = unname(vcov(fit)))
plain <- Surv(time, cause == 1) ~ x + urban + education

out <- list(cox = lapply(list(
  plain = svycoxph(plain, whole, control = tight),
  breslow = svycoxph(plain, whole, method = "breslow", control = tight),
  entry = svycoxph(Surv(entry, time, cause == 1) ~ x + education + strata(urban), whole,
                   control = tight),
  strata_only = svycoxph(plain, design(d, ids = ~id), control = tight),
  psu_only = svycoxph(plain, design(d, strata = NULL), control = tight),
  domain = svycoxph(plain, subset(whole, x > 0.6), control = tight)), estimates))

out$administrative <- estimates(svycoxph(
  Surv(ifelse(cause == 2, limit, time), cause == 1) ~ x + urban + education, whole,
  method = "breslow", control = tight))

long <- survSplit(Surv(entry, time, cause == 1) ~ ., d, cut = c(2, 5, 10), episode = "band",
                  start = "from", end = "to", event = "happened")
poisson <- svyglm(happened ~ 0 + factor(band) + x + urban + education + offset(log(to - from)),
                  design(long), family = quasipoisson, control = list(epsilon = 1e-14, maxit = 50))
out$poisson <- estimates(poisson)
test <- regTermTest(poisson, ~education, df = Inf)
out$education <- list(statistic = c(test$chisq), p_value = c(test$p))
out$versions <- sapply(c("survival", "survey"), simplify = FALSE,
                       function(name) format(packageVersion(name)))
write_json(out, "survey.json", digits = I(11), auto_unbox = TRUE)
