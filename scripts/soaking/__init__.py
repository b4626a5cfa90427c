"""Two jobs under random faults, held against the library."""
