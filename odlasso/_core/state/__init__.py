"""Declared fields, and the walks that save, size, widen and merge them."""
