"""The commands. `gofdist NAME` is `NAME_command`, which parses its flags, calls `jobs` and prints.

Each imports its job only when it runs, so that it starts quickly. Read `analyses` first.
"""
