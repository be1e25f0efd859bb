"""Response distributions and links: deviance, likelihood, quantiles and draws."""
