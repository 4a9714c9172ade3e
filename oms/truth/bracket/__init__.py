"""Bounds from both sides on the optimal gain of a POMDP. docs/yardstick.md explains why they hold.

Nothing here looks at a clock or calls BLAS, whose rounding differs between machines. Effort is counted in operations.
"""
