// What Cython cannot spell: a growable array template, and a few compiler built-ins.
#pragma once

#include <Python.h>

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <new>
#ifdef __linux__
#include <sys/mman.h>
#include <unistd.h>
#endif

#ifdef SPADE_DEBUG
#define SPADE_DEBUG_BUILD 1
#define SPADE_REQUIRE(condition) ((condition) ? (void)0 : Py_FatalError(#condition))
#else
#define SPADE_DEBUG_BUILD 0
#define SPADE_REQUIRE(condition) ((void)0)
#endif

namespace spade {

// The engine's one allocator. On failure it throws, and the old block is intact.
inline void* reallocate(void* block, size_t bytes) {
    void* moved = PyMem_RawRealloc(block, bytes);
    if (!moved) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
    // Large arrays are read at random, where small pages cost a TLB miss on every read. The advice
    // covers whole pages: a mapping advised in part is split, and can no longer grow in place.
    if (bytes >= (size_t{4} << 20)) {
        uintptr_t lead = reinterpret_cast<uintptr_t>(moved) % sysconf(_SC_PAGESIZE);
        madvise(static_cast<char*>(moved) - lead, bytes + lead + sizeof(size_t), MADV_HUGEPAGE);
    }
#endif
    return moved;
}

inline void release(void* block) { PyMem_RawFree(block); }

// An array of plain structs. Unlike std::vector it grows by realloc, which remaps a large array
// instead of copying it: no pause and no doubled peak.
template <class Item>
class Buffer {
  public:
    Item* data = nullptr;
    size_t size = 0;

    Buffer() = default;
    Buffer(const Buffer&) = delete;
    Buffer& operator=(const Buffer&) = delete;
    ~Buffer() { release(data); }

    Item& operator[](size_t index) {
        SPADE_REQUIRE(index < size);
        return data[index];
    }
    void reserve(size_t count) {
        if (__builtin_expect(count > capacity, 0)) grow(count);
    }
    void push(Item item) {
        reserve(size + 1);
        data[size++] = item;
    }
    Item pop() {
        SPADE_REQUIRE(size > 0);
        return data[--size];
    }
    // Grows to at least `count` items, every byte of the new ones set to `filler`.
    void extend(size_t count, int filler) {
        if (count <= size) return;
        reserve(count);
        std::memset(data + size, filler, (count - size) * sizeof(Item));
        size = count;
    }
    void assign(Buffer& other) {
        reserve(other.size);
        std::copy_n(other.data, other.size, data);
        size = other.size;
    }
    // Empties the array, and gives its memory back if a large batch has blown it up.
    void clear() {
        size = 0;
        if (capacity * sizeof(Item) <= (size_t{1} << 20)) return;
        release(data);
        data = nullptr;
        capacity = 0;
    }
    void swap(Buffer& other) {
        std::swap(data, other.data);
        std::swap(size, other.size);
        std::swap(capacity, other.capacity);
    }

  private:
    size_t capacity = 0;

    __attribute__((noinline)) void grow(size_t count) {
        count = std::max(count, capacity + capacity / 2 + 8);
        data = static_cast<Item*>(reallocate(data, count * sizeof(Item)));
        capacity = count;
    }
};

// GCC drops a call to a function that does nothing but prefetch; the empty asm keeps it.
inline void prefetch(const void* address) {
    __builtin_prefetch(address);
    asm volatile("");
}

inline uint64_t mix(uint64_t left, uint64_t right) {
    unsigned __int128 product = static_cast<unsigned __int128>(left) * right;
    return static_cast<uint64_t>(product) ^ static_cast<uint64_t>(product >> 64);
}

inline uint32_t atomic_add(uint32_t* counter, int change) {
    return __atomic_add_fetch(counter, change, __ATOMIC_ACQ_REL);
}

}  // namespace spade
