# plumelens flare points this-file --out points.csv. Paths are relative to this file.
files: [logs/*.tdms, logs/analyzer.xlsx]  # TDMS, Excel or CSV; each may hold some of the channels
time: Time                      # the column of times; a Date column beside it is joined to it
timezone: Europe/Paris          # for times that state none; TDMS times are UTC
channels:                       # column of the points table: name in the logs
  air_t_per_h: DCS/FT101        # in TDMS, group/channel or the channel alone
  gas_g_per_s: {name: FT201, scale: 0.27778}  # value x scale + offset; here from kg/h
  co2_ppm: CO2
  ch4_ppm: {name: CH4, tolerance: 0.5}        # it may also wander by this much, in its own unit
  co_ppm: {name: CO, delay_s: 40}             # overrides analyzer_delay_s
  air_temperature_c: {name: TT101, steady: false}  # averaged, but not judged
analyzer_delay_s: 30            # by which the _ppm columns lag
least_duration_s: 120
tolerance_pct: 1                # by which the quarters of a steady window may differ
constants: {diameter_in: 4, pilot: "on", windshield: "on"}
simulated: false
