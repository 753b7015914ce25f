# What is known of each working row, and the unit of merging. mpippr/merge/ has the NumPy twins.

from core cimport i64, u8, u32, u64

# A span is first entry << SPAN_SHIFT | length. ABSENT: another rank's row, with no copy here.
cdef enum:
    SPAN_SHIFT = 24
    LENGTH_MASK = 0xffffff

cdef extern from *:
    const u64 ABSENT "0x8000000000000000ull"

# What a merge must know of a neighbour's row, be it local or a ghost's.
cdef struct RowInfo:
    u64 span
    float change  # the sum, over the row's merges, of the most that any of its entries moved
    float base  # the guess at each entry that the row lacks. It is taken off those that it has.

# What a local row remembers of its last merge.
cdef struct Notes:
    double neighbour_change  # A @ change, as it was then
    float dropped  # no entry lost more to the cuts
    float error  # no entry was further from the uncut sum

# What a merge gives, besides the row.
cdef struct Outcome:
    Notes notes
    u32 length
    float moved  # the most of any entry
    float base

# Consecutive arcs of one local vertex: all of them, unless it has very many.
#
# A *strand* is a run of pieces that one thread merges in order. Most vertices have one. The strands
# of a vertex that has several are merged side by side, and then with each other.
cdef struct Piece:
    i64 first_arc
    u32 vertex
    u32 place  # of the vertex, among those that are being merged
    u32 slot  # where the strands of its vertex wait for each other
    unsigned short arcs
    u8 strand
    u8 strands
    u8 is_first  # of its strand
    u8 is_last

cdef enum:
    MOST_STRANDS = 32  # as in mpippr/merge/plan.py

# What the pieces of a strand have added up to so far, besides their entries.
cdef struct Carried:
    double neighbour_change  # A @ change
    double neighbour_base  # A @ base
    float dropped
    u32 length

# The strands of one vertex that have ended.
cdef struct StrandEnds:
    i64 count
    Carried ends[MOST_STRANDS]
