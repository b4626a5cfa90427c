"""Saved models. docs/reference/saved-state.md describes them."""
