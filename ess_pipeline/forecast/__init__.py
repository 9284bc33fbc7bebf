"""PV output from the weather, and day-ahead forecasts of it and of the measured columns."""
