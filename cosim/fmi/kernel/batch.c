/* The loop over the instances of a batch. */
#include <time.h>

#include "instance.h"

static int64_t nanoseconds_in_batches;

static int64_t nanoseconds(void) {
    struct timespec now;
    timespec_get(&now, TIME_UTC);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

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
    }
    *b->cursor = -1;
    nanoseconds_in_batches += nanoseconds() - start;
    return failed;
}
