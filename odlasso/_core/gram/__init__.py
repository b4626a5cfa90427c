"""A Gram matrix, dense or as a factor."""
