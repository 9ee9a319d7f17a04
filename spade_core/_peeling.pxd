cimport cython
from libc.stdint cimport int64_t, uint32_t

from spade_core._community cimport Community
from spade_core._core cimport Core
from spade_core._densest cimport Densest
from spade_core._ledger cimport Ledger
from spade_core._losses cimport Losses
from spade_core._native cimport weight_t
from spade_core._periphery cimport Periphery
from spade_core._reorder cimport ReorderSeq
from spade_core._rings cimport RingFinder
from spade_core._sequence cimport Cut


@cython.final
@cython.no_gc
cdef class Peeling:
    cdef Ledger ledger
    cdef Core core
    cdef Periphery periphery
    cdef Losses losses
    cdef ReorderSeq reorder
    cdef Densest densest
    cdef RingFinder finder

    cdef weight_t threshold     # Zero without one.
    cdef bint floating          # The floor follows the best density.
    cdef int margin_bits        # A floating floor is set this far below it: density >> margin_bits.
    cdef int64_t lowered_at     # The ledger's serial when the floor last fell.
    cdef size_t patience        # The core is repacked after this many times its size in work.
    cdef bint built
    cdef Cut cut                # The densest suffix, if `cut_known`.
    cdef bint cut_known
    cdef Community answer       # None after a reorder.
    cdef int64_t reorders

    cdef int settle(self) except -1
    cdef Cut densest_cut(self) noexcept nogil
    cdef Community detect(self)
    cdef int _settle(self) except -1 nogil
    cdef bint _should_repack(self) noexcept nogil
    cdef int _move_floor(self) except -1 nogil

    cdef inline bint is_pending(self) noexcept nogil:
        return self.core.changed or self.periphery.broken.size or not self.built
