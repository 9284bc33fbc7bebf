# A campaign: the price of reserve against the price of batteries.
name: prices
year: {check: false}
sweep:
  costs.reserve_eur_per_mwh: [5, 10, 25, 50]
  costs.energy_eur_per_kwh: [180, 280, 380]
