"""pandapower networks in, arrays out: import, substations, batched power flow and sensitivities."""
