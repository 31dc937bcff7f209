# plumelens sun budget this-file --out budget.csv. Standard uncertainties; one that is left out is zero.
wavelength_nm: 500
signal:                         # relative, under any names
  noise: 0.003
  pointing: 0.001
  cleaning: 0.0005
constant: 0.005                 # relative
pressure_hpa: 2
rayleigh_depth: 0.00058         # in optical depth
ozone_depth: 0.0003
no2_depth: 0.00025
water_depth: 0
co2_ch4_depth: 0
airmass: 0.00058                # at air mass 2; scaled to others
rayleigh_airmass: 0.00058
ozone_airmass: 0.0017
no2_airmass: 0.00058
rayleigh_cross_section: 0.00059 # in optical depth
ozone_cross_section_per_1000_du: 0.00116
no2_cross_section_per_du: 5e-5
