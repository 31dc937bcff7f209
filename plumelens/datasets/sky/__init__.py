"""Sky sites: all-sky images and sun-photometer values."""
