"""How far a plan may miss each limit and still be true."""

VOLTAGE_PU = 1e-4
TAP_RATIO = 1e-4
LOADING_POINTS = 0.05
ANGLE_DEGREE = 0.01
POWER_MW = 0.01
CAPABILITY_MVA = 0.01
"""Plants' reactive and apparent power, and the substations' power factor."""
BATTERY_MVA = 0.005
BATTERY_MWH = 0.005
COST_SHARE = 1e-3
COST_FLOOR_EUR = 1.0
