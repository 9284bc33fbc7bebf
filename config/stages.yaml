# The benchmark, reached after 15 years of growth and then outgrown: when do the batteries come, and when the cable?
name: stages
growth: {demand: 0.86, pv: 0.64}
horizon:
  build_years: [2027, 2032, 2037, 2042]
  demand_growth: 0.01
  pv_growth: 0.03
costs:
  discount_rate: 0.05
reinforcement:
  projects:
    - {name: second MV cable, parallel: [MV 1-2, MV 2-3], cost_eur: 1010000}
