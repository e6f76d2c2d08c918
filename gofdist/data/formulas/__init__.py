"""A model's text and some columns go in; a `Design`, events and trials come out.

Nothing here reads a file or runs a user's code. Read `formula` first, then `terms` and `design`.
"""
