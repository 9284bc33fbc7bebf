"""How large a network file may be. The 9,241-bus European case is 4 MB of JSON."""

MAX_FILE_MB = 200
MAX_UNPACKED_MB = 500
MAX_BUSES = 100_000
MAX_NESTING = 32
MAX_WORKBOOK_CELLS = 10_000_000
MAX_MATLAB_STATEMENTS = 1_000
MAX_MATLAB_EXPRESSION_CHARACTERS = 300
# pandapower allocates arrays as long as the highest index.
MAX_INDEX = 10_000_000

BYTES_PER_MB = 1_000_000
