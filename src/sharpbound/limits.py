"""Size limits, each well above real use. docs/model-language.md lists them for users."""

DEGREE = 64
NESTING = 80
PIECES = 200_000
TERMS = 1_000_000  # of one expression, once its generators and products are multiplied out
ENTRIES = 5_000_000  # of one vector or matrix
OUTCOMES = 2**20  # of a finite support that is solved as a linear program
VARIABLES = 100_000
CONSTANT_EXPONENT = 1024
DIGITS = 400  # of one written number
MEMORY_BYTES = 4 * 2**30  # estimated before anything is allocated
FILE_BYTES = 64 * 2**20
RESULT_BYTES = 2**30
