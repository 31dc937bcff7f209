"""Ship plumes and turbulent fluxes (Walden et al. 2021)."""
