# The benchmark, with what planning together is worth and what is left of the saving without foresight.
name: together
plan_apart: true
year: {without_foresight: true}
