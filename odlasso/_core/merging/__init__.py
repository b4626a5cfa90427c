"""Adding up models that were fitted apart. docs/merging.md says what is exact."""
