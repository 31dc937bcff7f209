"""Flare combustion: fuels, carbon balances and efficiency correlations."""
