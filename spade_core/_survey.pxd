from spade_core._community cimport Community
from spade_core._ledger cimport Ledger
from spade_core._native cimport Buffer, slot_t
from spade_core._peeling cimport Peeling


cdef int find_members(Ledger ledger, Community community, Buffer[slot_t]* accounts) except -1
cdef list list_members(Peeling peeling, Community community)
cdef list find_top(Peeling peeling, Py_ssize_t count)
cdef list whole_sequence(Peeling peeling)
