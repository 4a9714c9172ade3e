"""The version of the numerics, which is part of every run's identity."""

# Raise this with any change that alters a result, so that stored runs are not reused as if they were current.
# tests/oms/test_determinism.py pins the results that belong to this number.
NUMERICS = 1
