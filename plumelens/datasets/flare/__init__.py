"""Flare campaigns: operating points, labels and footage."""
