"""Cells, and the typed columns that they are read into."""
