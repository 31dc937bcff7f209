"""The signals of sun photometers."""
