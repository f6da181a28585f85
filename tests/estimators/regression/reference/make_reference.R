# Makes women.csv and reference.json. Run it in this folder: Rscript make_reference.R
suppressMessages({library(survival); library(cmprsk); library(kmi); library(jsonlite)})

set.seed(1990)
n <- 300
d <- data.frame(
  x = round(rnorm(n), 2), urban = rbinom(n, 1, 0.4), income = round(exp(rnorm(n, 1, 0.5)), 1),
  education = sample(c("basic", "high", "middle"), n, TRUE),
  region = sample(c("north", "south"), n, TRUE), family = sample(90, n, TRUE),
  count = as.numeric(sample(3, n, TRUE)), weight = round(runif(n, 0.3, 3), 2))
first <- rexp(n, 0.08 * exp(0.5 * d$x - 0.4 * d$urban + 0.4 * (d$education == "high")))
second <- rexp(n, 0.06 * exp(-0.3 * d$x + 0.3 * d$urban))
limit <- runif(n, 1, ifelse(d$region == "north", 18, 30))
d$untied <- round(pmin(first, second, limit), 6)
d$time <- ceiling(2 * d$untied) / 2
d$limit <- ceiling(2 * limit) / 2
d$cause <- ifelse(limit < pmin(first, second), 0, ifelse(first < second, 1, 2))
d$entry <- floor(2 * d$time * runif(n) * rbinom(n, 1, 0.6)) / 2
write.csv(d, "women.csv", row.names = FALSE, quote = FALSE)

d$id <- seq_len(n)
d$state <- factor(d$cause, 0:2)
new <- data.frame(x = c(-0.5, 1), urban = c(0, 1), income = c(2, 4),
                  education = c("basic", "high"), region = c("north", "south"))
times <- c(1, 4.2, 9, 14)
tight <- coxph.control(eps = 1e-12, toler.chol = 1e-14, iter.max = 50)
model <- function(left, right = "x + urban + education") as.formula(paste(left, "~", right))
plain <- "Surv(time, cause == 1)"
late <- "Surv(entry, time, cause == 1)"
estimates <- function(fit) list(coef = unname(coef(fit)), var = unname(vcov(fit)))
tests <- function(fit) c(estimates(fit), list(
  loglik = fit$loglik, score = fit$score, wald = c(fit$wald.test), robust_score = c(fit$rscore)))

everything <- function(fit) {
  curves <- lapply(1:2, function(i) summary(survfit(fit, new[i, ], conf.type = "log-log"), times))
  pull <- function(name) unlist(lapply(curves, `[[`, name))
  transforms <- c(km = "km", rank = "rank", identity = "identity", log = "log")
  c(tests(fit), list(
    survival = pull("surv"), survival_se = pull("std.err"), survival_lower = pull("lower"),
    baseline = suppressWarnings(basehaz(fit, centered = FALSE)),
    schoenfeld = unname(resid(fit, "schoenfeld")),
    scaled = unname(cox.zph(fit, terms = FALSE)$y),
    martingale = unname(resid(fit)),
    zph = lapply(transforms, function(how) unname(cox.zph(fit, how)$table))))
}

# A frequency weight means repeated rows, which is not how coxph reads `weights`.
repeated <- d[rep(seq_len(n), d$count), ]

out <- list()
for (ties in c("efron", "breslow")) {
  strata_too <- "x + urban + education + strata(region)"
  out[[ties]] <- lapply(list(
    plain = coxph(model(plain), d, ties = ties, control = tight, model = TRUE),
    entry = coxph(model(late), d, ties = ties, control = tight, model = TRUE),
    strata = coxph(model(late, strata_too), d, ties = ties, control = tight, model = TRUE),
    counts = coxph(model(plain), repeated, ties = ties, control = tight, model = TRUE),
    weights = coxph(model(late), d, weights = weight, id = id, ties = ties, control = tight,
                    robust = TRUE, model = TRUE),
    robust = coxph(model(plain), d, robust = TRUE, ties = ties, control = tight, model = TRUE),
    cluster = coxph(model(late, strata_too), d, cluster = family, ties = ties, control = tight,
                    model = TRUE)), everything)
}

formulas <- c(
  "x * education", "x:education", "education * region", "region + region:education",
  "(x + urban + region)^2", "log(income) + I((x + 1)^2)", "factor(count) + I(x > 0)",
  "poly(x, 2) + scale(income)", "bs(x, df = 4)", "ns(income, df = 3)", "region / x")
library(splines)
out$formulas <- sapply(formulas, simplify = FALSE, function(right) {
  fit <- coxph(model(plain, right), d, control = tight, model = TRUE)
  c(tests(fit), list(contrast = unname(diff(predict(fit, cbind(new, count = 1:2))))))
})
# With strata and delayed entry, tt() in survival 3.5 disagrees with the rows split by hand.
split <- survSplit(Surv(entry, time, cause == 1) ~ ., d, cut = unique(d$time), event = "happened")
split$later <- split$x * log(split$time)
out$by_time <- tests(coxph(Surv(entry, time, happened) ~ x + urban + later + strata(region), split,
                           control = tight, cluster = family))

both <- coxph(Surv(entry, time, state) ~ x + urban + education, d, id = id, ties = "breslow",
              control = tight)
out$causes <- c(tests(both), list(states = lapply(1:2, function(i)
  summary(survfit(both, new[i, ]), times)$pstate[, 1, ])))
out$shared <- tests(coxph(list(Surv(entry, time, state) ~ x + urban, 1:2 + 1:3 ~ education / common),
                          d, id = id, ties = "breslow", control = tight))

columns <- function(rows) cbind(rows$x, rows$urban, rows$education == "high",
                                rows$education == "middle")
gray <- function(time, ..., future = list()) {
  fit <- crr(time, d$cause, columns(d), ..., gtol = 1e-13, maxiter = 50)
  curve <- do.call(predict, c(list(fit, columns(new)), future))
  list(coef = unname(fit$coef), var = fit$var, loglik = c(fit$loglik.null, fit$loglik),
       incidence = c(curve[findInterval(times, curve[, 1]), -1]), schoenfeld = fit$res)
}
out$crr <- list(
  plain = gray(d$time), untied = gray(d$untied), second = gray(d$time, failcode = 2),
  groups = gray(d$time, cengroup = d$region),
  short_group = gray(d$time, cengroup = d$urban & d$time <= 8),
  by_time = gray(d$time, cov2 = cbind(d$x, d$urban), tf = function(t) cbind(log(t), t),
                 future = list(cov2 = cbind(new$x, new$urban))))

geskus <- function(formula, right) {
  long <- finegray(formula, d, id = id, etype = "1")
  estimates(coxph(model("Surv(fgstart, fgstop, fgstatus)", right), long, weights = fgwt,
                  cluster = id, ties = "breslow", control = tight))
}
out$geskus <- list(
  entry = geskus(Surv(entry, time, state) ~ ., "x + urban + education"),
  strata = geskus(Surv(entry, time, state) ~ . + strata(region), strata_too))
out$administrative <- tests(coxph(model("Surv(ifelse(cause == 2, limit, time), cause == 1)"), d,
                                  ties = "breslow", control = tight))

imputed <- function(bootstrap) {
  filled <- kmi(Surv(untied, cause != 0) ~ 1, d, etype = cause, failcode = 1, nimp = 400,
                bootstrap = bootstrap, nboot = 400)
  fit <- cox.kmi(Surv(untied, cause == 1) ~ x + urban + education, filled)
  each <- t(sapply(fit$individual.fit, coef))
  list(coef = unname(coef(fit)), var = unname(fit$variance), spread = unname(apply(each, 2, sd)))
}
out$kmi <- list(plain = imputed(FALSE), bootstrap = imputed(TRUE))

long <- survSplit(Surv(entry, time, cause == 1) ~ ., d, cut = c(2, 5, 10), episode = "band",
                  start = "from", end = "to", event = "happened")
poisson <- glm(happened ~ 0 + factor(band) + x + urban + education + offset(log(to - from)),
               poisson, long, control = list(epsilon = 1e-14, maxit = 50))
scores <- rowsum(model.matrix(poisson) * resid(poisson, "response"), long$family)
out$poisson <- c(estimates(poisson), list(
  clustered = unname(crossprod(scores %*% vcov(poisson))),
  loglik = c(logLik(poisson)) - sum(long$happened * log(long$to - long$from))))

out$versions <- sapply(c("survival", "cmprsk", "kmi"), simplify = FALSE,
                       function(name) format(packageVersion(name)))
rounded <- function(case) {
  case$baseline <- subset(case$baseline, time %in% c(1, 4, 9))$hazard
  case$martingale <- head(case$martingale, 20)
  case$schoenfeld <- colSums(case$schoenfeld^2)
  case$scaled <- colSums(case$scaled^2)
  case
}
out$efron <- lapply(out$efron, rounded)
out$breslow <- lapply(out$breslow, rounded)
out$crr <- lapply(out$crr, function(case) within(case, schoenfeld <- colSums(schoenfeld^2)))
write_json(out, "reference.json", digits = I(11), auto_unbox = TRUE, null = "null")
