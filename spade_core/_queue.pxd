"""The pending queue: a binary heap of entries. Each node's mark holds its index in the heap."""

from spade_core._native cimport Buffer, weight_t
from spade_core._sequence cimport WHITE, Entry, Mark, peels_before


cdef inline void sift_up(Entry* heap, Mark* marks, size_t index, Entry entry) noexcept nogil:
    cdef size_t parent
    while index:
        parent = (index - 1) >> 1
        if not peels_before(&entry, &heap[parent]):
            break
        heap[index] = heap[parent]
        marks[heap[index].node].colour = index
        index = parent
    heap[index] = entry
    marks[entry.node].colour = index


cdef inline int queue_push(Buffer[Entry]* queue, Mark* marks, Entry entry) except -1 nogil:
    queue.push(entry)
    sift_up(queue.data, marks, queue.size - 1, entry)
    return 0


cdef inline void queue_lighten(Entry* heap, Mark* marks, size_t index,
                               weight_t amount) noexcept nogil:
    cdef Entry entry = heap[index]
    entry.weight -= amount
    sift_up(heap, marks, index, entry)


cdef inline Entry queue_pop(Buffer[Entry]* queue, Mark* marks) noexcept nogil:
    cdef Entry* heap = queue.data
    cdef Entry lightest = heap[0], last = queue.pop()
    cdef size_t index = 0, child = 1, size = queue.size
    if size:
        # The hole sinks to a leaf unconditionally, which predicts better than testing each level.
        while child < size:
            child += child + 1 < size and peels_before(&heap[child + 1], &heap[child])
            heap[index] = heap[child]
            marks[heap[index].node].colour = index
            index, child = child, 2 * child + 1
        sift_up(heap, marks, index, last)
    marks[lightest.node].colour = WHITE
    return lightest
