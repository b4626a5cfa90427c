"""Sparse controls: the debiased estimator, on a working set that grows by double selection."""
