from spade_core._ledger cimport Ledger
from spade_core._native cimport weight_t


cdef weight_t estimate_density(Ledger ledger) except -1 nogil
