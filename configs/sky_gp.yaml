# plumelens sky train SITE --config this-file. These are the defaults.
seed: 0
folds: 5                         # by day
max_std: {aod_500: 0.01}         # the quality threshold
method: dome                     # or paper: the 35-angle sector with the Perez fill
simulated_skies: 4000            # atmospheres, for --labels simulated or corrected
cut_outs: 1                      # extra copies of each clear image, with clouds cut out
pairing_window_min: 10           # between an image and its photometer value
max_photometer_distance_km: 50
gp:
  tuning_rows: 400
  inducing_points: 1024
