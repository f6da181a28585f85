# Makes formulas.json from women.csv. Run it in this folder: Rscript make_formulas.R
suppressMessages({library(survival); library(splines); library(jsonlite)})
d <- read.csv("women.csv")

written <- c(
  "as.factor(count)", "relevel(factor(count), ref = '2')", "relevel(factor(education), ref = 3)",
  "relevel(as.factor(count), 2)", "factor(count, levels = c(3, 1, 2))",
  "factor(count, levels = 1:3, labels = c('one', 'more', 'more'))",
  "factor(urban, labels = c('rural', 'town')) * x", "factor(x > 0)", "as.character(count)",
  "I(urban & count == 1)", "I(urban | count == 1)", "I(!urban)", "I(!count == 1)",
  "I(!urban & x > 0 | count == 3)", "I(x + !urban + count - 1)", "I(count %in% c(1, 3))",
  "I(!count %in% 2:3)", "I(education %in% c('high', 'middle'))", "I(2 * count %in% 1:2 + x)",
  "I(factor(count) == '2')", "I(region != 'north')", "I(-x^2)", "I(2^-x)", "I(income^0.5^2)",
  "I(x**2)", "I(2 * family %% 3)", "I(-family %/% 7)", "I(income / 2 / count - x - 1L)",
  "I(x > 0 & log(x) > -1)", "x + (count > 1) + (region == 'south')", "x:I(count > 1)",
  "x * I(count > 1)", "education:I(x > 0)", "I(x > 0):I(count > 1)", "I(x > 0) / income",
  "as.numeric(x > 0):income", "as.integer(income)", "x:as.logical(urban)",
  "ifelse(x > 0, log(x), 0)", "ifelse(count == 1, 'one', region)", "ifelse(urban, x > 0, FALSE):x",
  "cut(income, c(0, 2, 4, Inf))", "cut(income, breaks = c(-Inf, 2, 4, Inf), right = FALSE)",
  "cut(x, 3)", "cut(count, 1:3, include.lowest = TRUE)", "cut(count, 1:3, include.lowest = TRUE, right = FALSE)",
  "cut(x, seq(-4, 4, by = 4), labels = c('low', 'high'))", "cut(x, c(-9, 0, 1, 9), labels = F)",
  "cut(x, quantile(x), include.lowest = T)", "cut(income, seq(0, 20, length.out = 5))",
  "cut(income, quantile(income, 0:3 / 3), include.lowest = TRUE)", "I(x - mean(x))",
  "I((income - min(income)) / (max(income) - median(income)) / sd(x))",
  "poly(x, 2, raw = TRUE)", "poly(income, degree = 4)", "poly(x, 2):region",
  "scale(x, scale = FALSE)", "scale(income, center = FALSE)", "scale(income, 3, 2)",
  "bs(x, knots = c(-0.5, 0.7))", "bs(income, df = 4, degree = 1)",
  "splines::bs(x, knots = 0, degree = 2, Boundary.knots = c(-5, 5))",
  "log(income, 2) + log(count, base = 10)", "round(x) + round(income / 7, 1) + ceiling(income)",
  "pmin(x, 1, income) + pmax(x, 0) + sign(x) + trunc(x) + sin(x) + cos(x)",
  "interaction(region, urban)", "x + x %in% region", "education + x %in% education",
  "(region + urban) / x", "region / (x + education)", "region / education / x",
  "(x + region + education)^3 - x:region:education", "x * region * education",
  "education:x + region:x", "x + education - 1 + 1", "-x + x + urban", "(x + urban):(region + income)")

# Operators at random and mostly without brackets, where precedence decides the meaning.
set.seed(1990)
chain <- function(operands, operators, size) {
  parts <- sample(operands, size, TRUE)
  if (runif(1) < 0.5) {
    from <- sample(size - 1, 1)
    parts[from] <- paste0("(", parts[from])
    parts[from + 1] <- paste0(parts[from + 1], ")")
  }
  paste(parts, c(sample(operators, size - 1, TRUE), ""), collapse = " ")
}
columns <- function(right) model.matrix(as.formula(paste("~", right)), d)[, -1, drop = FALSE]
usable <- function(right) tryCatch({
  x <- columns(right)
  nrow(x) == nrow(d) && ncol(x) > 0 && all(is.finite(x)) && all(apply(x, 2, sd) > 0) &&
    !grepl("[<>=]=? [^&|]*[<>=]", right)
}, error = function(error) FALSE, warning = function(warning) FALSE)
some <- function(count, make) head(Filter(usable, unique(replicate(10 * count, make()))), count)
random <- c(
  some(30, function() paste0("I(", chain(
    c("x", "urban", "count", "!urban", "-count", "2", "1"),
    c("+", "-", "*", "/", "^", "%%", "%/%", "&", "|", "==", "<", ">="), 5), ")")),
  some(30, function() chain(
    c("x", "urban", "region", "education", "I(count > 1)"),
    c("+", "+", "-", "*", ":", "/", "%in%"), 4)))

probes <- sin(outer(1:3, seq_len(nrow(d))))
all <- c(written, random)
out <- list(
  matrices = sapply(all, function(right) c(probes %*% columns(right)), simplify = FALSE),
  ranks = sapply(all, function(right) qr(cbind(1, columns(right)))$rank, simplify = FALSE))

new <- data.frame(x = c(-0.5, 1), urban = c(0, 1), income = c(2, 4), count = 1:2,
                  education = c("basic", "high"), region = c("north", "south"))
tight <- coxph.control(eps = 1e-12, toler.chol = 1e-14, iter.max = 50)
out$fits <- sapply(simplify = FALSE, c(
  "x + offset(log(income))", "x + offset(urban) + offset(-count / 2)", "x + strata(region)",
  "education * strata(region)", "x:strata(region)", "x + strata(region, urban)",
  "x + cluster(family)", "ns(x, knots = 0)", "ns(income, knots = c(2, 3), Boundary.knots = c(1, 5))",
  "ns(x, df = 3, Boundary.knots = c(-1, 0.9))", "bs(x, knots = c(-0.5, 0.7))",
  "cut(income, c(0, 2, 4, Inf)) + relevel(factor(count), ref = '2')",
  "poly(income, 3) + I(urban & count == 2)"), function(right) {
    fit <- coxph(as.formula(paste("Surv(time, cause == 1) ~", right)), d, control = tight,
                 model = TRUE)
    # The baseline at 5 from the linear predictors, by Efron's rule.
    stratum <- function(rows) {
      if (grepl("region, urban", right)) paste(rows$region, rows$urban)
      else if (grepl("strata", right)) rows$region else rep("all", nrow(rows))
    }
    both <- rbind(d[names(new)], new)
    terms <- delete.response(terms(fit))
    frame <- model.frame(terms, both)
    predictor <- c(model.matrix(fit, frame) %*% coef(fit))
    if (!is.null(model.offset(frame))) predictor <- predictor + model.offset(frame)
    survival <- sapply(1:2, function(i) {
      own <- which(stratum(d) == stratum(new)[i])
      shifted <- predictor[own] - predictor[nrow(d) + i]
      total <- 0
      for (t in unique(d$time[own][d$cause[own] == 1 & d$time[own] <= 5])) {
        tied <- d$time[own] == t & d$cause[own] == 1
        gone <- (seq_len(sum(tied)) - 1) / sum(tied)
        total <- total + sum(1 / (sum(exp(shifted[d$time[own] >= t])) - gone * sum(exp(shifted[tied]))))
      }
      exp(-total)
    })
    list(loglik = fit$loglik[2], se = I(unname(sqrt(diag(vcov(fit))))), survival = survival)
  })
write_json(out, "formulas.json", digits = I(11), auto_unbox = TRUE)
