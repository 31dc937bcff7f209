"""Sets the planner beside Table 3 and the Atasta case of Conrad and Johnson (2021), for docs/soot.md."""

import tempfile

import numpy as np

from plumelens import soot
from plumelens.physics.sky.geometry import scattering_angle_deg
from plumelens.physics.soot.pointing import BEARINGS_DEG, INCLINATIONS_DEG, cv95_map
from plumelens.physics.soot.skies import CATEGORIES

# For a transmittance above 0.7: the least and greatest inclination, and the least angle from the sun.
TABLE_3 = {"A": (10, 90, 17), "B": (0, 90, 35), "C": (0, 13, 84), "D": (0, 17, 62)}
ATASTA = {"lat": "18 38 41.46N", "lon": "92 10 08.59W", "time": "2021-05-13T11:00Z", "until": "2021-05-14T01:00Z"}

if __name__ == "__main__":
    inclination_deg, suns_deg = INCLINATIONS_DEG[:, None], (0, 20, 40, 60, 80)
    from_sun_deg = np.array([scattering_angle_deg(90 - inclination_deg, BEARINGS_DEG, sun) for sun in suns_deg])
    for name, (least, most, nearest) in TABLE_3.items():
        cv95 = np.nan_to_num([cv95_map(CATEGORIES[name], 0.9, sun, 0) for sun in suns_deg], nan=np.inf)
        allowed = cv95[(inclination_deg >= least) & (inclination_deg <= most) & (from_sun_deg >= nearest)]
        print(f"{name}: best {cv95.min():.1f} %. Within Table 3's limits, {(allowed <= 17).mean():.0%}", end=" ")
        print(f"of pointings reach 17 %; median {np.median(allowed):.1f} %, worst {allowed.max():.1f} %")
    with tempfile.TemporaryDirectory() as folder:
        reach = {"stack_height_m": 30, "max_distance_m": 250, "max_cv95_pct": 16.5}
        plan = soot.plan(folder, **ATASTA, sky="A,B,C,D", transmittance=0.9, **reach)
        print(plan, plan.tables["positions"].round(), sep="\n")
