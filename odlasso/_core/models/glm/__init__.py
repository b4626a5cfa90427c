"""Logistic and Poisson models, as weighted regressions of linearised rows."""
