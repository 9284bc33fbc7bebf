# A first run: the benchmark on its scenarios alone, without the year check.
name: quick
year: {check: false}
