"""The limits on one record. Each lies well above what real transactions need."""

# Eight times what a Kafka broker takes by default.
MAX_RECORD_BYTES = 8 * 2**20
MAX_NESTING = 100
# Parsed, a value costs up to a hundred times its bytes, so bytes alone do not bound memory.
MAX_VALUES = 200_000
MAX_ID_LENGTH = 1024
# Of an amount or a time, as text or bytes.
MAX_VALUE_LENGTH = 100
MAX_WEIGHT = 1e12
