# The benchmark, with batteries that also trade and offer capacity. The prices are MADE UP: see resources/README.md.
name: markets
site: {latitude: 36.1, longitude: -79.95, timezone: America/New_York}
data:
  load: benchmark
  weather: benchmark
  energy_prices: {path: resources/made_up_prices.csv, timezone: Etc/GMT+5}
  capacity_prices: {path: resources/made_up_prices.csv, timezone: Etc/GMT+5}
storage:
  candidates: [MV 1, MV 2, MV 11, MV 12]
  max_converter_mva: 8
