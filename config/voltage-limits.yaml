# A campaign of named cases: what the width of the voltage band costs.
name: voltage-limits
year: {check: false}
sweep:
  - {name: 3 percent, limits: {voltage_min_pu: 0.97, voltage_max_pu: 1.03}}
  - {name: 5 percent, limits: {voltage_min_pu: 0.95, voltage_max_pu: 1.05}}
  - {name: 7 percent, limits: {voltage_min_pu: 0.93, voltage_max_pu: 1.07}}
  - {name: 10 percent, limits: {voltage_min_pu: 0.90, voltage_max_pu: 1.10}}
