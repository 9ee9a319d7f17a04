from spade_core._community cimport Community
from spade_core._peeling cimport Peeling


cdef list list_members(Peeling peeling, Community community)
cdef list find_top(Peeling peeling, Py_ssize_t count)
cdef list whole_sequence(Peeling peeling)
