from spade_core._community cimport Community
from spade_core._intake cimport Intake
from spade_core._keeper cimport Keeper
from spade_core._ledger cimport Ledger


cdef enum State:
    UNBORN
    IDLE
    BUSY


cdef class Engine:
    cdef State state
    cdef Ledger ledger
    cdef Intake intake
    cdef Keeper keeper


cdef int enter(Engine engine) except -1
cdef void leave(Engine engine) noexcept
