"""Signs that the model no longer fits. Each is looked for in every window."""
