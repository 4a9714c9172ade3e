"""Launching, finishing and repeating sweeps, for the commands and for Python alike."""
