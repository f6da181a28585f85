# Writes the files beside this script. Run it from this folder.
women <- data.frame(
  id = 1:3, region = factor(c("Norte", "Cañas", NA)), age = c(21.5, NA, 30),
  parity = c(1L, NA, 3L), urban = c(TRUE, NA, FALSE), name = c("u", NA, "v"),
  born = as.Date(c("2000-01-02", NA, "1960-03-04"))
)
women$sexo <- structure(c(1, 2, 1), labels = c(hombre = 1, mujer = 2), class = "haven_labelled")
saveRDS(women, "women.rds")
mx <- matrix(1:6 / 100, 3, dimnames = list(0:2, 2000:2001))
helper <- function(x) x
results <- list(women = women, rates = c(`0` = 0.1, `1` = 0.2))
save(helper, mx, results, file = "workspace.rda", compress = "xz")
