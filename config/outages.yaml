# The benchmark, which must also survive the loss of either HV/MV transformer. Its open switches restore supply.
name: outages
security:
  outages: transformers
  max_loading_percent: 130
  voltage_min_pu: 0.90
  voltage_max_pu: 1.10
