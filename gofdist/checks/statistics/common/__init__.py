"""What the statistics share: their input, their form, groups of risk, and reference laws."""
