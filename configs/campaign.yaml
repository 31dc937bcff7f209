# A flare campaign. Paths are relative to this file. Each command needs only the keys that it uses.
points: points.csv              # one row per operating point; `id` is text

cameras:                        # {column} is filled from the point's row
  C1: frames/{id}/C1/*.png      # frames, in natural order (a folder will do)
  C2: video/{id}_C2.mp4         # a video
  C3: stacks/{id}_C3.tif        # a multi-page TIFF
frames_per_s: {C1: 20, C3: 20}  # gives stills their times when predicting over time
# bayer: {C1: RGGB}             # for raw frames: RGGB, BGGR, GRBG or GBRG

# For labels from <species>_ppm columns
method: m1e                     # also what training uses
readings: dry                   # or wet; by default dry for m1 and m2, else wet
gas_mol_pct: {CH4: 95, C2H6: 3, N2: 1.5, CO2: 0.5}
ambient_ppm: {CO2: 441, CH4: 3.0}
instruments:                    # standard uncertainties; these are the defaults
  analyzer_ranges_ppm: {CO2: [1000, 10000], CH4: [100, 1000], CO: [50, 500]}  # a default for m1 and m2 only
  analyzer_full_scale_pct: 1
  air_flow_pct: 5
  gas_flow_pct: 2
  reading_pct: 2                # for a species with no ranges: this or the detection limit, whichever is more
  detection_limit_ppm: 0.5
  soot_pct: 20
  tracer_flow_pct: 1.25
  tracer_reading_pct: 2
# tracer: C2H2                  # for the tracer method
# liquid: C7H16                 # if the table has liquid_g_per_s
# air_check:                    # id, air_t_per_h, co2_g_per_s and co2_ppm with CO2 injected and no flame
#   points: air.csv
#   leave_out: ["002"]
#   correct: false              # true passes every air_t_per_h through the fitted line
refit_tanh: false               # true adds the tanh correlation, refitted in each fold, to the baselines

wind_area_m2: 1.81              # turns air_t_per_h into wind speed; or give a wind_m_per_s column
targets: [ce_pct, de_pct]       # from the gas readings unless the table has them; any numeric columns will do
conditions: [air_t_per_h, gas_g_per_s, diameter_in, pilot, windshield]
group: id                       # rows that share this column never fall on both sides of a split
simulated: false                # true marks every report and figure
