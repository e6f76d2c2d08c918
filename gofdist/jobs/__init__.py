"""The public functions and job files: a job becomes a Plan, and a store a result."""
