"""Inference conditional on the sufficient statistics."""
