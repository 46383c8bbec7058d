"""Linear models: their description, and their fit, path and cross-validation."""
