# Fits prey_hyperbolic to each replicate of a file of feeding trials, with optim's BFGS from one start.
# Usage: Rscript trials.R FILE LIKELIHOOD. Prints each replicate's log-likelihood and CPU seconds.
arguments <- commandArgs(trailingOnly = TRUE)
trials <- read.csv(arguments[1])
overdispersed <- arguments[2] == "beta_binomial"
has_controls <- !is.null(trials$duration)
has_treatment <- !is.null(trials$temp)

# Rogers' equation for z = -ln(share left), by Newton's method on all the arenas at once.
rogers <- function(a, h, offered, time) {
  handling <- a * h * offered
  z <- pmax(a * time / (1 + handling), a * time - handling)
  for (i in 1:50) {
    step <- (a * time - z + handling * expm1(-z)) / (1 + handling * exp(-z))
    z <- z + step
    if (!isTRUE(max(abs(step)) > 1e-9)) break
  }
  z
}

# With mortality there is no such form. Twelve Runge-Kutta steps are as accurate as the comparison needs.
with_mortality <- function(a, h, mortality, offered, predators, time) {
  rate <- function(z) predators * a / (1 + a * h * offered * exp(-z)) + mortality
  z <- 0
  dt <- time / 12
  for (i in 1:12) {
    k1 <- rate(z)
    k2 <- rate(z + dt * k1 / 2)
    k3 <- rate(z + dt * k2 / 2)
    z <- z + dt * (k1 + 2 * k2 + 2 * k3 + rate(z + dt * k3)) / 6
  }
  z
}

fit <- function(rows, varies) {
  n <- rows$prey
  y <- rows$kills
  warm <- if (varies) rows$temp == "warm" else 0
  predators <- rows$predator
  time <- if (has_controls) rows$duration else rows$effort
  constant <- sum(lchoose(n, y))
  start <- c(a = log(0.1), h = 0, rho = if (overdispersed) -2, ratio = if (varies) 0, mortality = if (has_controls) -5)
  loss <- function(x) {
    a <- exp(x[["a"]] + if (varies) x[["ratio"]] * warm else 0)
    h <- exp(x[["h"]])
    z <- if (has_controls) with_mortality(a, h, exp(x[["mortality"]]), n, predators, time) else rogers(a, h, n, time)
    p <- -expm1(-z)
    if (!overdispersed) return(sum((n - y) * z - y * log(p)))
    s <- exp(-x[["rho"]])
    -sum(lbeta(y + s * p, n - y + s * exp(-z)) - lbeta(s * p, s * exp(-z)))
  }
  constant - suppressWarnings(optim(start, loss, method = "BFGS"))$value
}

cat("replicate,loglik,seconds\n")
for (rows in split(trials, trials$replicate)) {
  began <- proc.time()
  if (has_treatment) fit(rows, FALSE)
  loglik <- fit(rows, has_treatment)
  cat(rows$replicate[1], ",", format(loglik, digits = 12), ",", sum((proc.time() - began)[1:2]), "\n", sep = "")
}
