from spade_core._core cimport Core


cdef int repack(Core core) except -1 nogil
