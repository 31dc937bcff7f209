# For plumelens sun aod and sun langley. Paths are relative to this file.
signals: signals/*.csv          # time and signal_<nm>, less the dark signal; optionally the four amounts below
name: Rooftop
latitude_deg: 39.51N
longitude_deg: 0.42W
altitude_m: 60
timezone: UTC                   # of times that state none

channels:                       # by nominal wavelength in nm
  440: {wavelength_nm: 441.0, constant: 11820, constant_pct: 0.5}  # the signal above the air at 1 au; 1 % by default
  500: {response: filter_500.csv}  # wavelength_nm, and signal_per_w_m2 or relative_response; 0.7 % by default
  675:                          # taken from `constants`
  870: {ozone_depth_per_du: 0, no2_depth_per_du: 0, water_depth_per_cm: 0.0004}  # in place of the built-in values
constants: langley/constants.csv
solar_spectrum: sun.csv         # for `response`: wavelength_nm, irradiance_w_per_m2_nm, at 1 au
signal_pct: 0.3                 # standard uncertainty of one reading
# dark_std: 1                   # in the signal's unit; by default from the night's rows, or the last digit
max_grey_aod: 1                 # above this, with an Angstrom exponent under 0.15, it may be cloud: `uncertain`

pressure_hpa: 1006              # at the instrument; by default from the altitude
ozone_du: 300
no2_du: 0.2
water_cm: 1.5
# aerosol_height_km: 4          # as in the report; by default aerosol has the air mass of air, as in AERONET

max_airmass: 7
langley_airmass: [2, 5]
langley_scatter_pct: 1.2        # a half-day that scatters more about its line is left out
simulated: false
