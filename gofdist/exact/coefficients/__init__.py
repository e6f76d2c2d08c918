"""Patterns and some terms go in; each term's conditional estimate, limits and p-values come out.

Read `plan` first. A term's distribution comes from `sufficient`, and `inference` turns it into
numbers. Where it does not fit, `sampling` chooses sets of draws, and `drawn` reads them.

A *target* is one term, or all of them for the joint test. A *gap* is a value of its sufficient
statistic less the observed one, in whole units.
"""
