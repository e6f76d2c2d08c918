"""Why a rejected model does not fit, and what mends it.

One misfit shows in several probes, so the strongest is often not its cause. Here each candidate
is fitted. Read `search` first, and then `ranking`. The verdict and its level are not touched.
"""
