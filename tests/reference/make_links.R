# Writes links.json: R's glm under each link, and the sandwich package's standard errors.
# From this folder: Rscript make_links.R
library(sandwich)
listed <- function(values) paste0("[", paste(sprintf("%.12g", values), collapse = ", "), "]")
loglog <- structure(list(
  linkfun = function(mu) -log(-log(mu)), linkinv = function(eta) exp(-exp(-eta)),
  mu.eta = function(eta) exp(-eta - exp(-eta)), valideta = function(eta) TRUE, name = "loglog"
), class = "link-glm")
cases <- list(
  c("assay", "cbind(y, n - y) ~ log2(dose)", ""),
  c("log_effect", "y ~ log(marker) + offset(age / 100)", ""),
  c("litters", "cbind(y, n - y) ~ dose", "row"),
  c("clinics", "y ~ level + x + treated", "clinic")
)
records <- c()
for (case in cases) for (link in c("logit", "probit", "cloglog", "loglog")) {
  data <- read.csv(sprintf("../cases/%s.csv", case[1]))
  data$row <- seq_len(nrow(data))
  family <- if (link == "loglog") binomial(loglog) else do.call(binomial, list(link))
  fit <- glm(as.formula(case[2]), family, data, control = list(epsilon = 1e-15, maxit = 200))
  record <- sprintf(
    '{"data": "%s", "model": "%s", "link": "%s", "estimates": %s, "stderrs": %s, "deviance": %.12g',
    case[1], case[2], link, listed(coef(fit)), listed(sqrt(diag(vcov(fit)))), deviance(fit)
  )
  if (case[3] != "") {
    # vcovCL's own HC2 leaves the weights out of one side of the hat matrix. On the weighted
    # working regression it is Bell and McCaffrey's correction exactly.
    root <- sqrt(weights(fit, "working"))
    working <- root * (fit$linear.predictors + residuals(fit, "working"))
    columns <- root * model.matrix(fit)
    errors <- function(model) listed(sqrt(diag(vcovCL(model, data[[case[3]]], type = "HC2"))))
    record <- sprintf(
      '%s, "by": "%s", "hc2": %s, "hc2_working": %s',
      record, case[3], errors(fit), errors(lm(working ~ columns - 1))
    )
  }
  records <- c(records, paste0(record, "}"))
}
writeLines(c("[", paste(records, collapse = ",\n"), "]"), "links.json")
