"""Sky radiance: geometry, clear-sky models, cloud and radiative transfer."""
