"""Sun photometry (HARMONIA deliverable 2.3, part a)."""
