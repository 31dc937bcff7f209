"""Regressors, interval calibration and the saved-model format."""
