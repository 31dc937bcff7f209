"""Grouped splits, fitting, scoring and tracking."""
