// The paper's reordering, one edge at a time (section 4.1) and in batches (Algorithm 2), with
// Spade's integer weights and rule for ties. paper.py compiles and calls it.
#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdint>
#include <vector>

namespace {

using Vertex = int32_t;  // Numbered in order of entry, which breaks ties.
using Weight = int64_t;  // Millionths.
enum Metric { DG, DW, FD };

struct Edge {
    Vertex source, target;
    Weight weight;  // Zero if the row is skipped.
};

struct Link {
    Vertex to;
    Weight weight;
};

struct Entry {
    Weight weight;
    Vertex vertex;
    int32_t gray;  // Kept in the sequence, so that a run of white vertices is read in order.

    bool operator<(const Entry& other) const {
        return weight != other.weight ? weight < other.weight : vertex < other.vertex;
    }
};

class Paper {
public:
    // Numbers and weighs every row ahead of the clock, then peels the first `loaded` of them.
    Paper(const int64_t* source, const int64_t* target, const double* amount, int64_t rows,
          int64_t loaded, Metric metric, bool bipartite)
        : edges(rows), next_row(loaded) {
        int64_t ids = 1 + std::max(*std::max_element(source, source + rows),
                                   *std::max_element(target, target + rows));
        std::vector<Vertex> numbers(2 * ids, -1);
        auto number = [&](int64_t id, int64_t offset) {
            Vertex& vertex = numbers[id + offset];
            if (vertex < 0) {
                vertex = names.size();
                names.push_back(id);
            }
            return vertex;
        };
        for (int64_t row = 0; row < rows; ++row) {
            Weight weight = std::llround((metric == DW ? amount[row] : 1.0) * 1e6);
            if (weight > 0 && (bipartite || source[row] != target[row]))
                edges[row] = {number(source[row], 0), number(target[row], bipartite * ids), weight};
        }
        if (metric == FD) weigh_by_degree(loaded);
        reserve();
        for (int64_t row = 0; row < loaded; ++row) connect(edges[row]);
        peel();
    }

    void insert(int64_t count) {
        black.clear();
        for (int64_t end = next_row + count; next_row < end; ++next_row) {
            const Edge& edge = edges[next_row];
            if (!edge.weight) continue;
            connect(edge);
            int32_t one = place[edge.source], other = place[edge.target];
            black.push_back(std::min(one, other));
            if (count > 1) black.push_back(std::max(one, other));
        }
        std::sort(black.begin(), black.end());
        black.erase(std::unique(black.begin(), black.end()), black.end());
        black.push_back(INT32_MAX);
        count > 1 ? reorder<true>() : reorder<false>();
    }

    // Writes the best suffix's ids in order of entry and its weight, and returns its size.
    int64_t densest(int64_t* members, Weight* weight) const {
        Weight total = 0;
        int64_t size = 0;
        *weight = 0;
        for (int64_t length = 1; length <= vertices; ++length) {
            total += sequence[sequence.size() - length].weight;
            if (__int128(total) * size >= __int128(*weight) * length) {
                *weight = total;
                size = length;
            }
        }
        for (Vertex vertex = 0; vertex < vertices; ++vertex)
            if (place[vertex] >= int64_t(sequence.size()) - size) *members++ = names[vertex];
        return size;
    }

private:
    std::vector<Edge> edges;
    int64_t next_row;
    std::vector<int64_t> names;
    Vertex vertices = 0;
    std::vector<std::vector<Link>> links;
    std::vector<Entry> sequence;  // Filled from the back, so a new head moves nothing.
    std::vector<Entry> pending;   // The paper's T, a binary heap.
    std::vector<int32_t> place;   // A vertex's index in the sequence, or ~index in the heap.
    std::vector<int32_t> black, grayed;

    void weigh_by_degree(int64_t loaded) {
        std::vector<int32_t> incoming(names.size());
        for (int64_t row = 0; row < loaded; ++row)
            incoming[edges[row].target] += edges[row].weight > 0;
        for (int64_t row = 0; row < int64_t(edges.size()); ++row) {
            Edge& edge = edges[row];
            if (!edge.weight) continue;
            incoming[edge.target] += row >= loaded;
            edge.weight = std::llround(1 / std::log(incoming[edge.target] + 5.0) * 1e6);
        }
    }

    // No timed insertion pays for a list to grow.
    void reserve() {
        std::vector<int32_t> degree(names.size());
        for (const Edge& edge : edges)
            if (edge.weight) ++degree[edge.source], ++degree[edge.target];
        links.resize(names.size());
        for (size_t vertex = 0; vertex < names.size(); ++vertex)
            links[vertex].reserve(degree[vertex]);
        sequence.resize(names.size());
        place.resize(names.size());
    }

    void connect(const Edge& edge) {
        if (!edge.weight) return;
        for (; vertices <= std::max(edge.source, edge.target); ++vertices)
            emit(sequence.size() - 1 - vertices, {0, vertices, 0});
        links[edge.source].push_back({edge.target, edge.weight});
        links[edge.target].push_back({edge.source, edge.weight});
    }

    void peel() {
        for (Vertex vertex = 0; vertex < vertices; ++vertex) {
            Weight weight = 0;
            for (const Link& link : links[vertex]) weight += link.weight;
            push({weight, vertex, 0});
        }
        for (int32_t at = sequence.size() - vertices; !pending.empty(); ++at) settle<true>(at, at);
    }

    // In a batch a vertex stays gray until T is empty. For one edge it is gray only while it has a
    // neighbour in T, so `gray` counts those.
    template <bool batch>
    void reorder() {
        const int32_t end = sequence.size();
        for (const int32_t* next_black = black.data(); *next_black < end;) {
            int32_t write = *next_black++, read = write;
            recover<batch>(read++);
            while (!pending.empty()) {
                if (read == end || pending[0] < sequence[read]) {  // Case 1
                    settle<batch>(write++, read);
                } else if (read == *next_black || sequence[read].gray) {  // Case 2(a)
                    next_black += read == *next_black;
                    recover<batch>(read++);
                } else {  // Case 2(b)
                    emit(write++, sequence[read++]);
                }
            }
            for (int32_t at : grayed) sequence[at].gray = 0;
            grayed.clear();
        }
    }

    // Moves a vertex into T, with its weight among those not yet peeled, and grays its neighbours.
    template <bool batch>
    void recover(int32_t at) {
        Entry entry = {0, sequence[at].vertex, 0};
        for (const Link& link : links[entry.vertex]) {
            int32_t other = place[link.to];
            // Which side a neighbour is on is hard to predict, so these avoid branches.
            entry.weight += link.weight & -Weight(uint32_t(other) > uint32_t(at));
            if (!batch)
                sequence[std::max(other, at)].gray += other > at;
            else if (other > at && !sequence[other].gray++)
                grayed.push_back(other);
        }
        push(entry);
    }

    // Peels the head of T.
    template <bool batch>
    void settle(int32_t write, int32_t read) {
        Entry head = pop();
        emit(write, head);
        for (const Link& link : links[head.vertex]) {
            int32_t other = place[link.to];
            if (other < 0) {
                pending[~other].weight -= link.weight;
                sift_up(~other, pending[~other]);
            } else if (!batch) {
                sequence[std::max(other, write)].gray -= other >= read;
            }
        }
    }

    void emit(int32_t at, Entry entry) {
        sequence[at] = entry;
        place[entry.vertex] = at;
    }

    void hold(int32_t slot, Entry entry) {
        pending[slot] = entry;
        place[entry.vertex] = ~slot;
    }

    void sift_up(int32_t slot, Entry entry) {
        for (; slot && entry < pending[(slot - 1) / 2]; slot = (slot - 1) / 2)
            hold(slot, pending[(slot - 1) / 2]);
        hold(slot, entry);
    }

    void push(Entry entry) {
        pending.push_back(entry);
        sift_up(pending.size() - 1, entry);
    }

    Entry pop() {
        Entry head = pending[0], last = pending.back();
        pending.pop_back();
        int32_t slot = 0, size = pending.size();
        for (int32_t child = 1; child < size; slot = child, child = 2 * child + 1) {
            child += child + 1 < size && pending[child + 1] < pending[child];
            if (last < pending[child]) break;
            hold(slot, pending[child]);
        }
        if (size) hold(slot, last);
        return head;
    }
};

}  // namespace

extern "C" {

void* paper_load(const int64_t* source, const int64_t* target, const double* amount, int64_t rows,
                 int64_t loaded, int64_t metric, int64_t bipartite) {
    return new Paper(source, target, amount, rows, loaded, Metric(metric), bipartite);
}

// Inserts the next `rows` rows, `batch` at a time, and returns the seconds that this took.
double paper_insert(void* paper, int64_t rows, int64_t batch) {
    auto start = std::chrono::steady_clock::now();
    for (; rows > 0; rows -= batch) static_cast<Paper*>(paper)->insert(std::min(batch, rows));
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

int64_t paper_densest(void* paper, int64_t* members, int64_t* weight) {
    return static_cast<Paper*>(paper)->densest(members, weight);
}

void paper_free(void* paper) { delete static_cast<Paper*>(paper); }
}
