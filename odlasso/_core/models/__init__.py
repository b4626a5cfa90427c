"""The linear model and the GLM, behind one protocol."""
