# The paper's set-up: one linearisation at the forecast, and 20 days from each season's largest cluster.
# Its plan does not hold in AC, and the report says so.
name: published
method: linear
storage: {loss_model: resistive}
scenarios: {selection: published, per_season: 5}
year: {check: false}
