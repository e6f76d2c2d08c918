"""Worker jobs and driver jobs on a batch system."""
