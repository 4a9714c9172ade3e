"""Planners: exact ones for known MDPs, and optimistic and sampling ones for agents."""
