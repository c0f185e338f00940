"""Virtual age models: baselines, effects of repairs, covariates and frailty."""
