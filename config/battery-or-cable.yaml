# The benchmark, where any line or transformer may also be doubled. docs/reinforcement.md dates the prices.
name: battery-or-cable
reinforcement:
  line_eur_per_km: {20: 140000, 345: 1000000}
  transformer_eur_per_mva: 25000
