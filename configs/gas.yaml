# plumelens flare report LOG --gas this-file --out report
gas_mol_pct: {CH4: 95, C2H6: 3, N2: 1.5, CO2: 0.5}
gas_g_per_s: 20                 # or a table with the columns time and gas_g_per_s
# timezone: UTC                 # for that table's times, if they state none
gas_flow_pct: 2                 # the meter's standard uncertainty
warming_potentials: {CH4: 30}   # by mass; other carbon counts as the CO2 that it becomes
