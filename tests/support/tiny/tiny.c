/* What the tiny FMUs share. tiny_fmus.py writes config.h. */
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "config.h"

#ifdef _WIN32
#define API __declspec(dllexport)
#else
#define API
#endif

enum { OK = 0, DISCARD = 2, FAILED = 3 };
enum { SOUND, CRASH, HANG, NOT_A_NUMBER, ASSERT, TERMINATE };
enum { INSTANTIATED = 1, INITIALISING = 2, EVENT = 4, CONTINUOUS = 8, STEPPING = 16, BROKEN = 32 };

typedef struct {
    double v[VALUES], time;
    int mode, fault;
    bool is_me, logs;
    char name[64];
    void (*logger)(void);
} Model;

static int fail(Model *m, const char *format, double number);

#define REQUIRE(modes) \
    if (!(m->mode & (modes))) return fail(m, "illegal call in mode %g", m->mode)

#include "models.h"

static int instances;

static int reset(Model *m) {
    memcpy(m->v, STARTS, sizeof STARTS);
    m->time = 0, m->mode = INSTANTIATED;
    return OK;
}

static Model *instantiate(const char *name, const char *resources, bool is_me, void (*log)(void)) {
    char path[4096];
    snprintf(path, sizeof path, "%s/fault", resources);
    FILE *file = fopen(path, "r");
    if (!file) return NULL;
    int fault = fgetc(file) - '0';
    fclose(file);
    if (SINGLE_INSTANCE && instances++) return NULL;
    Model *m = calloc(1, sizeof *m);
    snprintf(m->name, sizeof m->name, "%s", name);
    m->fault = fault, m->is_me = is_me, m->logger = log;
    reset(m);
    return m;
}

static int enter(Model *m, int from, int to) {
    REQUIRE(from);
    m->mode = to;
    return OK;
}

static int exit_initialisation(Model *m) {
    REQUIRE(INITIALISING);
    m->mode = m->is_me ? EVENT : STEPPING;
    initialise(m);
    return compute(m);
}

static int may_set(Model *m, unsigned reference) {
    const char *kind = KINDS[reference]; /* continuous or discrete, then the causality's initial */
    if (kind[1] != 'i') REQUIRE(INSTANTIATED | INITIALISING);
    REQUIRE(~BROKEN & (kind[0] == 'd' ? ~CONTINUOUS : ~0));
#ifdef LAG
    m->v[SETS] += kind[1] == 'i';
#endif
    return OK;
}

#define EACH_VALUE(statement)                                                               \
    for (size_t k = 0, slot = 0; k < n; k++)                                                \
        for (int place = PLACES[references[k]]; place < PLACES[references[k] + 1]; place++) \
            statement, slot++

#define GET_VALUES                                          \
    REQUIRE(~BROKEN);                                       \
    if (m->mode > INITIALISING && compute(m)) return FAILED; \
    EACH_VALUE(values[slot] = m->v[place]);                 \
    return OK

#define SET_VALUES                                   \
    for (size_t k = 0; k < n; k++)                   \
        if (may_set(m, references[k])) return FAILED; \
    EACH_VALUE(m->v[place] = values[slot]);          \
    return OK

static int set_time(Model *m, double time) {
    REQUIRE(EVENT | CONTINUOUS);
    m->time = time;
    return OK;
}

static int set_states(Model *m, const double *states, size_t n) {
    REQUIRE(n == STATES ? CONTINUOUS : 0);
    memcpy(m->v + FIRST_STATE, states, n * sizeof *states);
    return OK;
}

static int get_vector(Model *m, int first, double *values, size_t n) {
    REQUIRE(n == STATES ? EVENT | CONTINUOUS : 0);
    if (compute(m)) return FAILED;
    memcpy(values, m->v + first, n * sizeof *values);
    return OK;
}

static int get_nominals(double *values, size_t n) {
    while (n--) values[n] = 1;
    return OK;
}

static int do_step(Model *m, double time, double step) {
    REQUIRE(STEPPING);
    solve(m, step);
    m->time = time + step;
    return compute(m);
}

static bool wants_to_stop(const Model *m) { return m->fault == TERMINATE && is_late(m); }

/* What can be asked for is linear in each known, so a whole step along the seed is exact. */
static int differentiate(Model *m, const unsigned *unknowns, size_t n_unknowns,
                         const unsigned *references, size_t n, const double *seed, double *change) {
    REQUIRE(EVENT | CONTINUOUS);
    Model moved = *m;
    EACH_VALUE(moved.v[place] += seed[slot]);
    if (compute(m) || compute(&moved)) return FAILED;
    references = unknowns, n = n_unknowns;
    EACH_VALUE(change[slot] = moved.v[place] - m->v[place]);
    return OK;
}

#if VERSION == 2
#include "fmi2.h"
#else
#include "fmi3.h"
#endif

#define STUB(name) API int name(void) { return FAILED; }
UNUSED(STUB)
