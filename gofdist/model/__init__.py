"""The maximum likelihood fit, and separation."""
