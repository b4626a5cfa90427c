"""Linear questions of a fitted regression: sums of coefficients, and the mean at given features.

A question is a row with a weight for each feature's coefficient, and last one for the intercept.
"""
