# plumelens soot rate this-file --out result. Paths are relative to this file.
images: frames/*.tif            # 16-bit and linear, near 531 nm: frames in natural order, a folder or a stack
frames_per_s: 50
# bayer: RGGB                   # for raw colour frames, whose green is used
black_level: 100                # counts in the dark; packed 10- to 14-bit TIFFs are first scaled to 16 bits

latitude_deg: 56.25
longitude_deg: -120.85
time: 2021-06-21T20:00:00Z      # the middle of the recording; without a zone, set `timezone`
sky: C                          # A to D, or a CIE type from 1 to 15
# sun_over_sky_sr: 12           # measured: the sun's normal irradiance over the radiance of the sky behind the plume
# sun_pct: 10                   # its standard uncertainty

bearing_deg: 10                 # of the camera, from true north
inclination_deg: 12
distance_m: 150                 # along the line of sight, to the stack's tip
focal_length_mm: 50
pixel_pitch_um: 6.5
scale_pct: 1                    # standard uncertainties of metres per pixel, and of the velocity
velocity_pct: 3

arc:                            # beyond the flame, with clear sky at both ends
  center_px: [1280, 2000]       # x, y of the stack's tip
  radius_px: 900
  from_deg: -80                 # clockwise from image-up
  to_deg: 80

gas_g_per_s: 200                # optional; gives the yield
gas_flow_pct: 2
simulated: false
