"""Runs a Plan on Dask and keeps its results in Zarr. Knows no statistics."""
