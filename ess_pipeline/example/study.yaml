# A study of a 20 kV grid with PV. In this folder:
#   ess-pipeline check study.yaml    says how each input was understood
#   ess-pipeline run study.yaml      plans, and writes results/example/report.html
# Paths start at the working directory. A key that is left out takes its default; docs/study-file.md lists them all.
name: example                   # results/<name>/, and the MLflow experiment

site:                           # where the weather was measured; days are local days
  latitude: 36.1
  longitude: -79.95
  timezone: America/New_York

data:
  load: load.csv                # time, then a column per measured feeder. A header such as `Town [kW]` is taken as measured
  weather: weather.csv          # time, ghi in W/m2, and optionally temp_air; not needed without PV
  # An entry may also say how to read its file:
  # weather: {path: station.csv, timezone: UTC, timestamps: end, columns: {ghi: radiation}}
  # load_forecast: forecast.csv # the day-ahead forecast; without it, one is made from past days

grid:
  # pandapower (.json, .xlsx) or MATPOWER (.m, .mat). A load follows the column of its name.
  # Where the column's header gives no unit, it is scaled to peak at the load's p_mw.
  # An sgen of type PV follows the weather, and its p_mw is its peak power.
  network: grid.json

storage:
  candidates: [Substation, Town, Solar farm]  # bus names or indices, or `all`
  round_trip_efficiency: 0.85   # at the transformer (PNNL, 2022)
  life_years: 20                # it is then bought again
  fade_per_year: 0              # 0.01: after n years, n % of the energy is gone
  module: null                  # such as {energy_mwh: 5, converter_mva: 2.5}; null: any size
  max_sites: null               # null: as many as pay

taps:
  setpoint_pu: null             # such as 1.02; null: the network's own, else a central controller sets the taps

reinforcement:                  # battery or cable? With a price, any line or transformer may be doubled
  line_eur_per_km: null         # such as 140000, or by level {20: 140000}; null: no line is built
  transformer_eur_per_mva: null # such as 25000; docs/reinforcement.md dates these examples
  # projects:                   # your own, each built whole or not at all
  #   - {name: second cable, parallel: [line 0], cost_eur: 400000}

costs:
  reserve_eur_per_mwh: 80       # each deviation from the day-ahead schedule, up and down
  energy_eur_per_kwh: 250       # this and the next are the Danish Energy Agency's for 2025; give your own quotes
  converter_eur_per_kva: 287
  site_eur: 0
  curtailment_eur_per_mwh: null # null: PV and wind are never curtailed
  years: 20
  discount_rate: 0.05           # 5 % a year

limits:                         # null: each bus's and branch's own in the network's file, else 0.95 to 1.05 pu and 100 %
  voltage_min_pu: null
  voltage_max_pu: null
  max_loading_percent: null     # lines and transformers
  substation_power_factor: null # such as 0.8; null: no limit

security:
  outages: []                   # `transformers`, `all` or a list: the plan must survive each

horizon:
  first_year: null              # such as 2027: the plan then says in which year to build what, as the grid grows
  demand_growth: 0              # 0.02 is 2 % a year
  pv_growth: 0
  # growth:                     # for single loads and plants, in place of those two rates
  #   - {elements: [Factory], factor: {2031: 1, 2032: 2}}

scenarios:
  per_season: 2                 # days planned on; more give a finer answer, and take longer

year:
  check: true                   # operate every measured day, and plan again for those that fail

# Several values of a key make a campaign, with a case for every combination:
# sweep:
#   costs.reserve_eur_per_mwh: [40, 80, 120]
