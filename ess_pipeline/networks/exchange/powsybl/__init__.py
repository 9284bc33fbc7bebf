"""From pypowsybl's model of a CGMES or UCTE file to pandapower's tables."""
