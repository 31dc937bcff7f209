# A flare campaign. Paths are relative to this file. Each command needs only the keys that it uses.
points: points.csv              # one row per operating point; `id` is text

cameras:                        # {column} is filled from the point's row
  C1: frames/{id}/C1/*.png      # frames, in natural order (a folder will do)
  C2: video/{id}_C2.mp4         # a video
  C3: stacks/{id}_C3.tif        # a multi-page TIFF
frames_per_s: {C1: 20, C3: 20}  # gives stills their times when predicting over time

# For labels from the ch4_ppm, co2_ppm and co_ppm columns (dry)
gas_mol_pct: {CH4: 95, C2H6: 3, N2: 1.5, CO2: 0.5}
ambient_ppm: {CO2: 441, CH4: 3.0}
instruments:                    # standard uncertainties; these are the defaults
  analyzer_ranges_ppm: {CO2: [1000, 10000], CH4: [100, 1000], CO: [50, 500]}
  analyzer_full_scale_pct: 1
  air_flow_pct: 5
  gas_flow_pct: 2

wind_area_m2: 1.81              # turns air_t_per_h into wind speed; or give a wind_m_per_s column
targets: [ce_pct, de_pct]       # from the gas readings unless the table has them; any numeric columns will do
conditions: [air_t_per_h, gas_g_per_s, diameter_in, pilot, windshield]
group: id                       # rows that share this column never fall on both sides of a split
simulated: false                # true marks every report and figure
