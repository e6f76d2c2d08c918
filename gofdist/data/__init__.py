"""A file or a frame, and a formula, become covariate patterns."""
