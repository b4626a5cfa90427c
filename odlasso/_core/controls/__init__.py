"""Very many controls, which are taken out of the features and y, and never reported."""
