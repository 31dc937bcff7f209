"""Images of sooty plumes."""
