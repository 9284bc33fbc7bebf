# The benchmark, which must also survive three outages. `outages: all` would take every branch in turn.
name: outages
security:
  outages:
    - {name: first MV cable, out: MV 1-2, close: S1}
    - {name: second MV feeder, out: MV 12-13, close: S1}
    - {name: HV ring, out: HV 7-8}
  max_loading_percent: 130
  voltage_min_pu: 0.90
  voltage_max_pu: 1.10
