# Makes dhs.csv, an invented women's recode, and freezes the survey package's answers on it:
# Rscript freeze_dhs.R
suppressMessages({library(survey); library(survival); library(jsonlite)})
options(survey.lonely.psu = "adjust")
set.seed(2015)

sizes <- c(9, 7, 8, 6, 10)
clusters <- data.frame(v022 = rep(seq_along(sizes), sizes), v021 = seq_len(sum(sizes)))
clusters$pace <- rgamma(nrow(clusters), 4, 4)
clusters$v025 <- rbinom(nrow(clusters), 1, 0.5) + 1
d <- clusters[rep(seq_len(nrow(clusters)), sample(8:16, nrow(clusters), TRUE)), ]
n <- nrow(d)
d$caseid <- seq_len(n)
d$v005 <- round(1e6 * runif(n, 0.5, 2) * (1 + d$v022 %% 3))
d$v008 <- sample(1385:1390, n, TRUE)
months <- sample(180:599, n, TRUE)
d$v011 <- d$v008 - months
d$v012 <- months %/% 12
# Ages at the births, in months. A wait of 0 is a twin.
waits <- matrix(9 + rgeom(n * 8, d$pace / (30 + 25 * d$v025)), n)
waits[, -1][runif(n * 7) < 0.02] <- 0
ages <- 170 + t(apply(waits, 1, cumsum))
ages[ages > months] <- NA
b3 <- t(apply(ages + d$v011, 1, sort, decreasing = TRUE, na.last = TRUE))
colnames(b3) <- sprintf("b3_%02d", 1:8)
d$pace <- NULL
write.csv(cbind(d, b3), "dhs.csv", row.names = FALSE, quote = FALSE, na = "")

design_of <- function(data) svydesign(~v021, strata = ~v022, weights = ~v005, data = data)
pair <- function(found) c(as.numeric(coef(found)), as.numeric(SE(found)))

# Those aged 35 or more have whole histories up to 35, so their measures are means and ratios.
by_35 <- ifelse(ages <= 420, ages / 12, NA)
d$count <- rowSums(!is.na(by_35))
d$age_total <- rowSums(by_35, na.rm = TRUE)
d$first_age <- ifelse(d$count > 0, by_35[, 1], 0)
d$childless_years <- ifelse(d$count > 0, by_35[, 1], 35)
for (k in 1:3) d[[paste0("has", k)]] <- as.numeric(d$count >= k)
measures <- function(design) list(
  probability = pair(svymean(~has1, design)),
  mean_age = pair(svyratio(~first_age, ~has1, design)),
  mean_count = pair(svymean(~count, design)),
  mean_age_all = pair(svyratio(~age_total, ~count, design)),
  childless_years = pair(svymean(~childless_years, design)),
  progression_2 = pair(svyratio(~has2, ~has1, design)),
  progression_3 = pair(svyratio(~has3, ~has2, design))
)
answers <- list(older = measures(subset(design_of(d), v012 >= 35)),
                older_urban = measures(subset(design_of(d), v012 >= 35 & v025 == 1)))

# The last 36 months, counted month by month, without the month of the interview.
for (g in 1:7) {
  counts <- function(age) !is.na(age) & age %/% 60 == g + 2 & age < months & age >= months - 36
  d[[paste0("births", g)]] <- rowSums(counts(ages))
  d[[paste0("years", g)]] <- rowSums(counts(outer(months, 1:36, "-"))) / 12
}
period <- function(design) {
  totals <- svytotal(reformulate(c(paste0("births", 1:7), paste0("years", 1:7))), design)
  ratios <- paste0("births", 1:7, " / years", 1:7)
  of <- function(text) pair(svycontrast(totals, str2lang(text)))
  list(rates = t(sapply(unname(ratios), of, USE.NAMES = FALSE)),
       total = of(paste0("5 * (", paste(ratios, collapse = " + "), ")")))
}
answers$period <- period(design_of(d))
answers$period_urban <- period(subset(design_of(d), v025 == 1))

# Second births at ages (20, 30], over the years lived there with one child.
second <- ages[, 2] / 12
leaves <- pmin(ifelse(is.na(second), months / 12, second), 30)
d$seconds <- as.numeric(!is.na(second) & second > 20 & second <= 30)
d$with_one <- pmax(leaves - pmax(ages[, 1] / 12, 20), 0, na.rm = TRUE)
answers$second_birth_rate <- pair(svyratio(~seconds, ~with_one, design_of(d)))

d$mother <- as.numeric(!is.na(ages[, 1]))
d$time <- ifelse(d$mother == 1, ages[, 1], months) / 12
answers$cox <- pair(svycoxph(Surv(time, mother) ~ v025, design_of(d)))
write_json(answers, "dhs.json", digits = 10, pretty = TRUE)
