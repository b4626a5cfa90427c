"""Formulas. These modules load pandas and formulaic, so they are imported only when needed."""
