"""How right and how costly the Bayesian answers are. ``python -m benchmarks.bayes``."""
