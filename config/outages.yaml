# The benchmark, which must also survive the loss of any one branch. Its open switches restore supply.
name: outages
security:
  outages: all
  max_loading_percent: 130
  voltage_min_pu: 0.90
  voltage_max_pu: 1.10
