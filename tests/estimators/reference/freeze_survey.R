# Makes survey.csv and freezes the survey package's answers on it: Rscript freeze_survey.R
suppressMessages({library(survey); library(survival); library(jsonlite)})
options(survey.lonely.psu = "adjust")
set.seed(2011)

# Seven strata, one of them with a single cluster. Clusters are numbered within their stratum.
sizes <- c(8, 6, 5, 7, 2, 9, 1)
clusters <- data.frame(stratum = rep(seq_along(sizes), sizes), psu = sequence(sizes))
clusters$frailty <- rgamma(nrow(clusters), 4, 4) * (0.7 + clusters$stratum / 10)
clusters$urban <- rbinom(nrow(clusters), 1, 0.5)
d <- clusters[rep(seq_len(nrow(clusters)), sample(4:14, nrow(clusters), TRUE)), ]
n <- nrow(d)
d$id <- seq_len(n)
d$group <- sample(c("a", "b", "c"), n, TRUE)
d$exact <- round(rexp(n, 0.15 * d$frailty * ifelse(d$group == "a", 1.4, 1)) + 0.01, 6)
d$time <- ceiling(2 * d$exact) / 2
d$cause <- sample(0:2, n, TRUE, c(0.25, 0.45, 0.3))
d$entry <- floor(2 * d$time * runif(n) * rbinom(n, 1, 0.4)) / 2
d$weight <- round(runif(n, 0.5, 2) * (1 + d$stratum %% 3), 3)
# After cause 1, a second stay, which ends in cause 2 or is censored.
d$later <- ifelse(d$cause == 1, d$time + ceiling(2 * rexp(n, 0.2 * d$frailty)) / 2, NA)
d$dies <- ifelse(d$cause == 1, rbinom(n, 1, 0.7), NA)
d$frailty <- NULL
write.csv(d, "survey.csv", row.names = FALSE, quote = FALSE, na = "")
d$event <- as.integer(d$cause > 0)
grid <- c(1, 2.5, 4, 7, 11)
edges <- c(0, 2, 5, 9)
design <- svydesign(~psu, strata = ~stratum, weights = ~weight, data = d, nest = TRUE)
answers <- list(grid = grid, edges = edges, degf = degf(design),
                urban_degf = degf(subset(design, urban == 1)))

# svykm has no delayed entry or causes. So differentiate survfit's own estimate with respect to
# each cluster's weight, and let svytotal turn those derivatives into errors.
cluster_of <- match(paste(d$stratum, d$psu), paste(clusters$stratum, clusters$psu))
by_cluster <- svydesign(~1, strata = ~stratum, weights = rep(1, nrow(clusters)), data = clusters)
linearised <- function(statistic) {
  slopes <- sapply(seq_len(nrow(clusters)), function(k) {
    nudged <- function(step) statistic(transform(d, weight = weight * (1 + step * (cluster_of == k))))
    (nudged(1e-4) - nudged(-1e-4)) / 2e-4
  })
  list(estimate = unname(statistic(d)), se = unname(SE(svytotal(t(rbind(slopes)), by_cluster))))
}
curve <- function(x) survfit(Surv(entry, time, event) ~ 1, x, weights = weight, se.fit = FALSE)
causes <- function(x) {
  survfit(Surv(entry, time, factor(cause, 0:2)) ~ 1, x, weights = weight, id = id, se.fit = FALSE)
}
at <- function(fit, values, times = grid) values[findInterval(times, fit$time)]
area <- function(fit, values, start) {
  inside <- fit$time < 8
  sum(diff(c(0, fit$time[inside], 8)) * c(start, values[inside]))
}
mean_to_8 <- function(x) with(list(fit = curve(x)), area(fit, fit$surv, 1))
lost_to_8 <- function(x) with(list(fit = causes(x)), area(fit, fit$pstate[, 2], 0))
states <- function(x) {
  ill <- subset(x, cause == 1)
  stays <- rbind(
    with(x, data.frame(id, weight, entry, time, from = "well", to = c("-", "ill", "dead")[cause + 1])),
    with(ill, data.frame(id, weight, entry = time, time = later, from = "ill", to = c("-", "dead")[dies + 1])))
  fit <- survfit(Surv(entry, time, factor(to, c("-", "ill", "dead"))) ~ 1, stays, weights = weight,
                 id = id, istate = factor(from, c("well", "ill", "dead")), se.fit = FALSE)
  at(fit, fit$pstate[, match("ill", fit$states)])
}
answers$linearised <- lapply(list(
  survival = function(x) with(list(fit = curve(x)), at(fit, fit$surv)),
  urban_survival = function(x) with(list(fit = curve(subset(x, urban == 1))), at(fit, fit$surv)),
  hazard = function(x) with(list(fit = curve(x)), at(fit, fit$cumhaz)),
  incidence = function(x) with(list(fit = causes(x)), at(fit, fit$pstate[, 2])),
  restricted_mean = mean_to_8,
  years_lost = lost_to_8,
  mean_difference = function(x) mean_to_8(subset(x, group == "b")) - mean_to_8(subset(x, group == "a")),
  lost_difference = function(x) lost_to_8(subset(x, group == "b")) - lost_to_8(subset(x, group == "a")),
  ill = states
), linearised)

# The package's own estimators.
rate <- function(design, j) {
  design <- update(design, d = event * (time > edges[j] & time <= edges[j + 1]),
                   e = pmax(pmin(time, edges[j + 1]) - pmax(entry, edges[j]), 0))
  fit <- svyratio(~d, ~e, design)
  unname(c(coef(fit), SE(fit)))
}
designs <- list(both = design,
                psu = svydesign(~I(100 * stratum + psu), weights = ~weight, data = d),
                strata = svydesign(~1, strata = ~stratum, weights = ~weight, data = d))
answers$rates <- lapply(designs, function(design) sapply(1:3, rate, design = design))
mean_time <- svymean(~time, design)
answers$mean_time <- unname(c(coef(mean_time), SE(mean_time)))
km <- svykm(Surv(exact, event) ~ 1, design, se = TRUE)
answers$svykm <- list(estimate = at(km, km$surv), se = at(km, km$surv * sqrt(km$varlog)))
statistic <- function(formula, ...) unname(svylogrank(formula, design, method = "large", ...)[[2]][1])
answers$logrank <- list(urban = statistic(Surv(exact, event) ~ urban),
                        group = statistic(Surv(exact, event) ~ factor(group)))

writeLines(toJSON(answers, digits = I(11), auto_unbox = TRUE), "survey.json")
