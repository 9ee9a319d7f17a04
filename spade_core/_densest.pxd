cimport cython

from spade_core._community cimport Community, Roster
from spade_core._core cimport Core
from spade_core._native cimport Buffer, slot_t
from spade_core._sequence cimport Cut


@cython.final
@cython.no_gc
cdef class Densest:
    cdef Core core
    cdef Roster roster
    cdef Buffer[slot_t] empty_seats
    cdef Community answer   # The last one given; None once its roster has changed.

    cdef Community follow(self, Cut cut)
    cdef int _own_roster(self) except -1
    cdef int _start_over(self) except -1
    cdef int _seat(self, slot_t node) except -1
    cdef int _unseat(self, slot_t node) except -1
    cdef int _empty(self, slot_t seat) except -1
    cdef int _count_payments(self, slot_t node, int sign) except -1
