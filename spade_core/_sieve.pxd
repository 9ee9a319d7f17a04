from spade_core._periphery cimport Periphery


cdef int sieve(Periphery periphery, bint guess_floor) except -1 nogil
