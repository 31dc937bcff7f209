"""Soot in a plume from the skylight that it dims: sky-LOSA (Conrad and Johnson 2021)."""
