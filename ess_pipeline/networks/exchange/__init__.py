"""The formats that operators exchange. pypowsybl reads CGMES and UCTE, and powerio reads PSS/E RAW."""
