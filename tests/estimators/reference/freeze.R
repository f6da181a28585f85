# Makes the data in this folder and freezes R's answers on them: Rscript freeze.R
suppressMessages({library(survival); library(cmprsk); library(etm); library(jsonlite)})
set.seed(1990)
n <- 240
d <- data.frame(group = sample(c("a", "b", "c"), n, TRUE), stratum = sample(1:2, n, TRUE))
d$time <- ceiling(2 * rexp(n, ifelse(d$group == "a", 0.2, 0.13))) / 2
d$cause <- sample(0:3, n, TRUE, c(0.3, 0.35, 0.25, 0.1))
d$entry <- floor(2 * d$time * runif(n) * rbinom(n, 1, 0.6)) / 2
d$count <- sample(1:4, n, TRUE)
d$survey <- round(runif(n, 0.3, 3), 3)
write.csv(d, "cohort.csv", row.names = FALSE, quote = FALSE)
d$event <- as.integer(d$cause > 0)
grid <- c(0.25, 0.5, 1, 2.2, 4, 7, 11, 16, 22)

curves <- function(late, weighting) {
  d$start <- if (late) d$entry else 0
  robust <- weighting == "survey"
  x <- if (weighting == "count") d[rep(1:n, d$count), ] else d
  x$w <- if (robust) x$survey else 1
  x$id <- seq_len(nrow(x))
  out <- list()
  for (scale in c("plain", "log", "log-log")) {
    fit <- survfit(Surv(start, time, event) ~ 1, x, weights = w, id = id, robust = robust,
                   conf.type = scale)
    s <- summary(fit, times = grid)
    out[[scale]] <- list(estimate = s$surv, se = s$std.err, lower = s$lower, upper = s$upper)
    q <- quantile(fit, c(0.25, 0.5, 0.75))
    out$quantiles[[scale]] <- list(estimate = q$quantile, lower = q$lower, upper = q$upper)
  }
  out$table <- list(time = fit$time, at_risk = fit$n.risk, events = fit$n.event,
                    censored = fit$n.censor)
  out$hazard <- list(estimate = s$cumhaz, se = s$std.chaz)
  out$mean <- summary(fit, rmean = 12)$table[c("rmean", "se(rmean)")]
  if (robust) {
    fit <- survfit(Surv(start, time, event) ~ 1, x, weights = w, id = id, influence = TRUE)
    widths <- diff(pmin(c(fit$time, 12), 12))
    stopifnot(all.equal(sqrt(colSums(fit$influence.surv^2)), fit$std.err))  # Already weighted.
    out$mean[2] <- sqrt(sum((fit$influence.surv %*% widths)^2))
  }
  if (weighting != "count") {
    s <- summary(survfit(Surv(start, time, factor(cause)) ~ 1, x, weights = w, id = id,
                         conf.type = "log-log"), times = grid)
    out$incidence <- list(estimate = t(s$pstate[, -1]), se = t(s$std.err[, -1]),
                          lower = t(s$lower[, -1]), upper = t(s$upper[, -1]), hazard = t(s$cumhaz))
  }
  if (!robust) {
    moves <- matrix(FALSE, 4, 4); moves[1, -1] <- TRUE
    fit <- etm(data.frame(id = x$id, from = "0", to = ifelse(x$cause == 0, "cens", x$cause),
                          entry = x$start, exit = x$time), as.character(0:3), moves, "cens", s = 0)
    pairs <- paste(0, 1:3)
    out$etm <- list(estimate = lapply(pairs, function(p) trprob(fit, p, grid)),
                    variance = lapply(pairs, function(p) trcov(fit, p, grid)))
  }
  if (!robust && !late) {
    points <- timepoints(cuminc(x$time, x$cause), grid)
    out$cmprsk <- list(estimate = points$est, variance = points$var)
    for (rho in c(0, 1)) {
      out$gray[[rho + 1]] <- list(
        plain = cuminc(x$time, x$cause, x$group, rho = rho)$Tests[, "stat"],
        strata = cuminc(x$time, x$cause, x$group, x$stratum, rho = rho)$Tests[, "stat"])
      test <- survdiff(Surv(time, event) ~ group + strata(stratum), x, rho = rho)
      out$survdiff[[rho + 1]] <- list(statistic = test$chisq, p_value = test$pvalue,
        observed = rowSums(test$obs), expected = rowSums(test$exp), covariance = test$var)
    }
  }
  # The log-rank test is the score test of Cox's model, which also takes entries and weights.
  out$score <- if (robust) {
    coxph(Surv(start, time, event) ~ group + strata(stratum), x, weights = w, cluster = id,
          ties = "breslow")$rscore
  } else if (weighting == "none") {
    coxph(Surv(start, time, event) ~ group + strata(stratum), x, ties = "exact", iter.max = 0,
          subset = id <= 60)$score
  }
  out
}

answers <- list(grid = grid)
for (late in c(FALSE, TRUE)) for (weighting in c("none", "count", "survey"))
  answers[[paste(if (late) "late" else "origin", weighting)]] <- curves(late, weighting)

# Illness and death, with recovery, ties, censoring and delayed entry.
stays <- do.call(rbind, lapply(1:90, function(id) {
  now <- sample(c(0, 0, 0, 1, 2), 1); state <- "well"; rows <- NULL; w <- round(runif(1, 0.3, 3), 3)
  while (state %in% c("well", "ill")) {
    end <- now + ceiling(2 * rexp(1, 0.4)) / 2
    to <- sample(c(setdiff(c("well", "ill"), state), "dead", "cens"), 1, prob = c(0.55, 0.3, 0.15))
    rows <- rbind(rows, data.frame(id, from = state, to, entry = now, exit = end, survey = w))
    now <- end; state <- to
  }
  rows
}))
write.csv(stays, "stays.csv", row.names = FALSE, quote = FALSE)
states <- c("well", "ill", "dead")
moves <- matrix(c(FALSE, TRUE, TRUE, TRUE, FALSE, TRUE, FALSE, FALSE, FALSE), 3, byrow = TRUE)
for (s in c(0, 2)) {
  fit <- etm(stays, states, moves, "cens", s = s)
  for (i in states[1:2]) for (j in states) answers$etm[[paste(s, i, j)]] <- list(
    estimate = trprob(fit, paste(i, j), c(2.5, 4, 7, 11)),
    variance = trcov(fit, paste(i, j), c(2.5, 4, 7, 11)))
}
fit <- survfit(Surv(entry, exit, factor(to, c("cens", states))) ~ 1, stays, id = id,
               weights = survey, istate = factor(from, states))
s <- summary(fit, times = c(2.5, 4, 7, 11))
answers$weighted_states <- list(states = fit$states, estimate = t(s$pstate), se = t(s$std.err))

writeLines(toJSON(answers, digits = I(13), auto_unbox = TRUE, na = "null"), "answers.json")
