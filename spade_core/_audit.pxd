from spade_core._ledger cimport Ledger
from spade_core._peeling cimport Peeling


cdef int audit(Ledger ledger, Peeling peeling) except -1
