# Part of push.pyx: which targets an answer may hold, and picking the best of them.


@cython.final
cdef class TargetFilter:
    """`allowed` is a bitmap of the vertices, or None for all, and has `allowed_count` of them.

    `excluded` ascends, or is None. With `per_degree`, a score is divided by its target's degree.
    """

    cdef const u8[::1] allowed
    cdef const i64[::1] excluded
    cdef bint has_allowed, has_excluded
    cdef bint exclude_self, exclude_neighbors, per_degree
    cdef double min_score
    cdef i64 count  # of the vertices that it allows

    def __init__(
        self,
        allowed,
        allowed_count,
        excluded,
        exclude_self,
        exclude_neighbors,
        min_score,
        per_degree,
    ):
        self.allowed, self.has_allowed = allowed, allowed is not None
        self.excluded, self.has_excluded = excluded, excluded is not None and len(excluded) > 0
        self.exclude_self, self.exclude_neighbors = exclude_self, exclude_neighbors
        self.min_score, self.count, self.per_degree = min_score, allowed_count, per_degree
        cdef i64 i
        for i in range(self.excluded.shape[0] if self.has_excluded else 0):
            self.count -= self.is_in_bitmap(self.excluded[i])

    cdef inline bint is_in_bitmap(self, u32 vertex) noexcept nogil:
        return not self.has_allowed or self.allowed[vertex >> 3] >> (vertex & 7) & 1

    cdef inline bint allows(self, u32 vertex) noexcept nogil:
        if not self.is_in_bitmap(vertex):
            return False
        if not self.has_excluded:
            return True
        return self.excluded[range_of(&self.excluded[0], self.excluded.shape[0], vertex)] != vertex


cdef inline bint leads_to(OutArcs arcs, u32 target) noexcept nogil:
    cdef i64 low = 0, half, size = arcs.count
    while size > 1:
        half = size >> 1
        low += half * (arcs.targets[low + half] <= target)
        size -= half
    return size > 0 and arcs.targets[low] == target


def copy_rows(
    const Row[::1] rows,
    const Score[::1] stored,
    const i64[::1] row_places,
    const i64[::1] places,
    TargetFilter wanted,
    TodaysGraph graph,
    i64[:, ::1] targets,
    float[:, ::1] scores,
    i64[::1] lengths,
):
    """Copy the best chosen scores of each row of a shard to the head of the answer at its place.

    `lengths` gets the whole length of each row. One whose place among the rows is -1 is skipped.
    A source's neighbours are left out if `graph` is given, which must have no changes.
    """
    cdef i64 i, j, start, size, place
    cdef Row row
    cdef u32 target
    cdef OutArcs arcs
    cdef bint has_graph = graph is not None
    arcs.count, arcs.targets = 0, NULL
    with nogil:
        for i in range(places.shape[0]):
            if row_places[i] < 0:
                continue
            row, place, size = rows[row_places[i]], places[i], 0
            start = rows[row_places[i] - 1].end if row_places[i] else 0
            lengths[place] = row.end - start
            if has_graph:
                graph.old_arcs_of(row.source, &arcs)
            for j in range(start, row.end):
                if size == targets.shape[1]:
                    break
                target = stored[j].target
                if target == row.source and wanted.exclude_self:
                    continue
                if wanted.allows(target) and not leads_to(arcs, target):
                    targets[place, size], scores[place, size] = target, stored[j].score
                    size += 1


def choose(const i64[::1] targets, const i64[::1] seeds, TargetFilter wanted, TodaysGraph graph):
    """Whether each of some ascending targets may be chosen. `graph` is as for `copy_rows`."""
    chosen = np.empty(targets.shape[0], np.uint8)
    cdef u8[::1] is_chosen = chosen
    cdef i64 i, j, place
    cdef OutArcs arcs
    for i in range(targets.shape[0]):
        is_chosen[i] = wanted.allows(targets[i])
    if graph is not None and targets.shape[0]:
        for i in range(seeds.shape[0]):
            graph.old_arcs_of(seeds[i], &arcs)
            for j in range(arcs.count):
                place = range_of(&targets[0], targets.shape[0], arcs.targets[j])
                is_chosen[place] &= targets[place] != arcs.targets[j]
    return chosen.view(bool)


# The best `room` of the targets that were offered, with the worst of them first.
cdef struct Heap:
    u32 *targets
    double *scores
    i64 size
    i64 room


cdef inline bint is_worse(Heap *heap, i64 place, u32 target, double score) noexcept nogil:
    """Whether the entry at a place ranks below another. Ties go to the lower vertex."""
    if heap.scores[place] == score:
        return heap.targets[place] > target
    return heap.scores[place] < score


cdef inline void offer(Heap *heap, u32 target, double score) noexcept nogil:
    cdef i64 place = heap.size, parent
    if heap.size == heap.room:
        if is_worse(heap, 0, target, score):
            replace_worst(heap, target, score)
        return
    heap.size += 1
    while place > 0:
        parent = (place - 1) >> 1
        if is_worse(heap, parent, target, score):
            break
        heap.targets[place], heap.scores[place] = heap.targets[parent], heap.scores[parent]
        place = parent
    heap.targets[place], heap.scores[place] = target, score


cdef inline void replace_worst(Heap *heap, u32 target, double score) noexcept nogil:
    cdef i64 place = 0, child = 1
    while child < heap.size:
        if child + 1 < heap.size:
            child += is_worse(heap, child + 1, heap.targets[child], heap.scores[child])
        if not is_worse(heap, child, target, score):
            break
        heap.targets[place], heap.scores[place] = heap.targets[child], heap.scores[child]
        place, child = child, 2 * child + 1
    heap.targets[place], heap.scores[place] = target, score


cdef inline i64 sort_heap(Heap *heap) noexcept nogil:
    """Put the best first, and return how many there are. This ends the heap."""
    cdef i64 count = heap.size
    cdef u32 target
    cdef double score
    while heap.size > 1:
        heap.size -= 1
        target, score = heap.targets[0], heap.scores[0]
        replace_worst(heap, heap.targets[heap.size], heap.scores[heap.size])
        heap.targets[heap.size], heap.scores[heap.size] = target, score
    return count
