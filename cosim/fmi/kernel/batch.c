/* The loop over the instances of a batch. */
#include "instance.h"

static int64_t nanoseconds_in_batches;

#ifdef _WIN32
/* Declared here because windows.h takes names that instance.h has, and msvcrt has no fine clock. */
__declspec(dllimport) int __stdcall QueryPerformanceCounter(int64_t *);
__declspec(dllimport) int __stdcall QueryPerformanceFrequency(int64_t *);

static int64_t nanoseconds(void) {
    int64_t ticks, per_second;
    QueryPerformanceCounter(&ticks);
    QueryPerformanceFrequency(&per_second);
    return ticks / per_second * 1000000000 + ticks % per_second * 1000000000 / per_second;
}
#else
#include <time.h>

static int64_t nanoseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}
#endif

EXPORT double dfoc_seconds(void) { return 1e-9 * (double)nanoseconds_in_batches; }

/* Returns the number of instances that have a problem, old or new. */
int for_each(const Batch *b, Action *action, double time, double step) {
    int failed = 0;
    int64_t start = nanoseconds();
    for (int64_t index = 0; index < b->size; index++) {
        if (!b->problems[index]) {
            *b->cursor = index;
            b->problems[index] = action(&b->instances[index], index, time, step);
        }
        failed += b->problems[index] != 0;
        if (b->problems[index] == FATAL && b->shares_on_trust) break;
    }
    *b->cursor = -1;
    nanoseconds_in_batches += nanoseconds() - start;
    return failed;
}
