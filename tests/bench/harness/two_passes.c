/* two_passes GRAPH.tsv VERTICES THREADS: the least that loading a graph takes. One pass over the text
 * counts each vertex's arcs, and a second puts the targets in place, at 4 bytes an arc. It takes only
 * clean `source<TAB>target` lines with labels below VERTICES. Prints the arcs and the seconds. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

enum { BLOCK = 1 << 22, LONGEST_LINE = 64, MAX_THREADS = 256 };

static int file;
static int64_t file_bytes, next_block;
static int64_t *places;   /* each vertex's count in the first pass, and its next place in the second */
static uint32_t *targets; /* NULL in the first pass */

static void *on_huge_pages(size_t bytes) {
    void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED) exit(1);
#ifdef MADV_HUGEPAGE
    madvise(memory, bytes, MADV_HUGEPAGE);
#endif
    return memory;
}

static inline uint32_t read_number(const char **at) {
    uint32_t value = 0;
    for (; **at >= '0'; ++*at) value = 10 * value + (**at - '0');
    ++*at;
    return value;
}

/* A run of lines with one source costs one atomic addition. */
static void place(uint32_t source, const uint32_t *run, int64_t count) {
    int64_t first = __atomic_fetch_add(places + source, count, __ATOMIC_RELAXED);
    if (targets) memcpy(targets + first, run, count * sizeof *run);
}

/* A block has the lines that begin in it. */
static void *read_blocks(void *unused) {
    char *text = malloc(BLOCK + LONGEST_LINE);
    uint32_t *run = malloc(BLOCK + LONGEST_LINE), source = 0;
    if (!text || !run) exit(1);
    int64_t start;
    while ((start = __atomic_fetch_add(&next_block, BLOCK, __ATOMIC_RELAXED)) < file_bytes) {
        int before = start > 0;
        int64_t got = pread(file, text, BLOCK + LONGEST_LINE, start - before), count = 0;
        if (got <= 0) exit(1);
        const char *at = before ? (char *)memchr(text, '\n', got) + 1 : text;
        const char *end = text + (got < BLOCK + before ? got : BLOCK + before);
        while (at < end) {
            uint32_t now = read_number(&at);
            if (now != source) {
                place(source, run, count);
                source = now;
                count = 0;
            }
            run[count++] = read_number(&at);
        }
        place(source, run, count);
    }
    free(text);
    free(run);
    return unused;
}

static void pass(int count) {
    pthread_t threads[MAX_THREADS];
    next_block = 0;
    for (int i = 0; i < count; i++)
        if (pthread_create(threads + i, NULL, read_blocks, NULL)) exit(1);
    for (int i = 0; i < count; i++) pthread_join(threads[i], NULL);
}

int main(int argc, char **argv) {
    int threads = argc == 4 ? atoi(argv[3]) : 0;
    if (threads < 1 || threads > MAX_THREADS || (file = open(argv[1], O_RDONLY)) < 0) return 2;
    int64_t vertices = atoll(argv[2]), arcs = 0;
    struct timespec from, to;
    clock_gettime(CLOCK_MONOTONIC, &from);
    file_bytes = lseek(file, 0, SEEK_END);
    places = on_huge_pages(vertices * sizeof *places);
    pass(threads);
    for (int64_t vertex = 0; vertex < vertices; vertex++) {
        int64_t degree = places[vertex];
        places[vertex] = arcs;
        arcs += degree;
    }
    targets = on_huge_pages(arcs * sizeof *targets);
    pass(threads);
    clock_gettime(CLOCK_MONOTONIC, &to);
    printf("%lld %f\n", (long long)arcs, to.tv_sec - from.tv_sec + 1e-9 * (to.tv_nsec - from.tv_nsec));
}
