# What runs without a study file: the paper's grid, planned to hold in AC on every day of the year.
# Every key has a default, and these are the ones most worth changing. docs/study-file.md lists them all.
name: benchmark
method: ac
scenarios:
  selection: year
  per_season: 5
costs:
  reserve_eur_per_mwh: 50
  energy_eur_per_kwh: 280
  converter_eur_per_kva: 80
  years: 20
limits:
  voltage_min_pu: 0.95
  voltage_max_pu: 1.05
  substation_power_factor: 0.8
