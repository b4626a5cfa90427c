"""Absorbed ids: the exact fixed-effects fit."""
