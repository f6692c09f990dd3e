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

enum { OK, WARNING, DISCARD, FAILED, FATAL };
enum { SOUND, CRASH, HANG, NOT_A_NUMBER, ASSERT, TERMINATE, GIVE_UP, CORRUPT, THROW };
enum { INSTANTIATED = 1, INITIALISING = 2, EVENT = 4, CONTINUOUS = 8, STEPPING = 16, BROKEN = 32 };
enum { ENDED = 64 };

typedef struct {
    double *v, own[VALUES], time, stop;
    int mode, fault, habits;
    bool is_me, logs, was_set;
    char name[64], text[4096], diary[4096];
    void (*logger)(void);
} Model;

#define TRY(call) for (int status = (call); status;) return status
#define HAS(habit) (m->habits >> habit & 1)

static int say(Model *m, int status, const char *format, double number);

static int fail(Model *m, const char *format, double number) {
    m->mode = BROKEN;
    return say(m, FAILED, format, number);
}

/* What all instances in a library have in common */
static int instances;
static bool is_corrupt;
static double common_values[VALUES], common_gain = 1;

#define REQUIRE(modes)       \
    if (is_corrupt) abort(); \
    if (!(m->mode & (modes))) return fail(m, "illegal call in mode %g", m->mode)

#include "models.h"

static void write_diary(const Model *m, const char *entry) {
    FILE *file = HAS(KEEPS_DIARY) ? fopen(m->diary, "a") : NULL;
    if (file) fprintf(file, "%s\n", entry), fclose(file);
}

static int reset(Model *m) {
    if (is_corrupt) abort();
    if (!(HAS(LAZY_RESET) && m->mode)) memcpy(m->v, STARTS, sizeof STARTS);
    m->time = 0, m->mode = INSTANTIATED, m->text[0] = 0;
    return OK;
}

static int terminate(Model *m) {
    REQUIRE(EVENT | CONTINUOUS | STEPPING);
    write_diary(m, "terminated");
    m->mode = ENDED;
    return OK;
}

static void free_instance(Model *m) {
    if (is_corrupt) abort();
    write_diary(m, "freed");
    instances--, free(m);
}

static int set_logs(Model *m, bool on, size_t categories) {
    if (!HAS(DEAF)) m->logs = on && !(HAS(MISFILES) && categories);
    return OK;
}

static int set_up(Model *m, double start, bool has_stop, double stop) {
    if (HAS(NEEDS_STOP) && !has_stop) return fail(m, "a stop time is required", 0);
    m->time = start, m->stop = has_stop ? stop : INFINITY;
    return OK;
}

static Model *instantiate(const char *name, const char *resources, bool is_me, bool logs,
                          void (*log)(void)) {
    char path[4096];
    snprintf(path, sizeof path, "%s/fault", resources);
    FILE *file = fopen(path, "r");
    if (!file) return NULL;
    Model *m = calloc(1, sizeof *m);
    fscanf(file, "%d %d %4095[^\n]", &m->fault, &m->habits, m->diary);
    fclose(file);
    if (instances && (SINGLE_INSTANCE || HAS(REFUSES_COMPANY))) return free(m), NULL;
    instances++;
    m->v = HAS(SHARES_ALL) ? common_values : m->own;
    snprintf(m->name, sizeof m->name, "%s", name);
    m->is_me = is_me, m->logs = logs, m->logger = log;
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
    for (int k = 0; k < 9 && HAS(CHATTERS); k++) say(m, OK, "initialising part %g", k);
    initialise(m);
    return compute(m);
}

static int may_set(Model *m, unsigned reference) {
    const char *kind = KINDS[reference]; /* the initials of variability and causality */
    if (kind[1] != 'i') {
        REQUIRE(INSTANTIATED | INITIALISING | (kind[0] == 't' ? EVENT | STEPPING : 0));
    }
    REQUIRE(~BROKEN & (kind[0] == 'd' ? ~CONTINUOUS : ~0));
#ifdef LAG
    m->v[SETS] += kind[1] == 'i';
#endif
    m->was_set = m->mode == STEPPING;
    return OK;
}

static int set_text(Model *m, const char *text) {
    REQUIRE(INSTANTIATED | INITIALISING);
    snprintf(m->text, sizeof m->text, "%s", text);
    return OK;
}

static int before_get(Model *m, const unsigned *references, size_t n) {
    REQUIRE(~BROKEN);
    if (HAS(STRICT) && m->was_set) return fail(m, "a step must come between set and get", 0);
    for (size_t k = 0; k < n; k++)
        if (HAS(HIDES_INPUTS) && KINDS[references[k]][1] == 'i')
            return fail(m, "inputs cannot be read", 0);
    return m->mode > INITIALISING && !(HAS(STALE) && m->was_set) ? compute(m) : OK;
}

#define EACH_VALUE(statement)                                                               \
    for (size_t k = 0, slot = 0; k < n; k++)                                                \
        for (int place = PLACES[references[k]]; place < PLACES[references[k] + 1]; place++) \
            statement, slot++

#define GET_VALUES                          \
    TRY(before_get(m, references, n));      \
    share_gain(m, false);                   \
    EACH_VALUE(values[slot] = m->v[place]); \
    return OK

#define SET_VALUES                                    \
    for (size_t k = 0; k < n; k++)                    \
        if (may_set(m, references[k])) return FAILED; \
    share_gain(m, false);                             \
    EACH_VALUE(m->v[place] = values[slot]);           \
    share_gain(m, true);                              \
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
    TRY(compute(m));
    memcpy(values, m->v + first, n * sizeof *values);
    return OK;
}

static int get_nominals(double *values, size_t n) {
    while (n--) values[n] = 1;
    return OK;
}

static int step_model(Model *m, double time, double step) {
    bool is_short = (m->fault == TERMINATE || m->fault == GIVE_UP) && time + step > stop_of(m);
    solve(m, is_short ? stop_of(m) - time : step);
    m->time = is_short ? stop_of(m) : time + step;
    int status = compute(m);
    if (status || is_short) return status ? status : DISCARD;
    if (HAS(WARNS) && m->v[0] > 1) return say(m, WARNING, "u is too high at t = %g", time);
    return HAS(WARNS_MUTELY) ? WARNING : OK;
}

static int do_step(Model *m, double time, double step) {
    REQUIRE(STEPPING);
    if (time + step > m->stop) return fail(m, "%.17g is past the stop time", time + step);
    if (HAS(FIXED_STEP) && fabs(step - 0.4) > 1e-12) return fail(m, "a step of %g s", step);
    if (HAS(CHATTERS)) say(m, OK, "stepping from %g s", time);
    m->was_set = false;
    return step_model(m, time, step);
}

/* In co-simulation the model stops right at `fail_at`. */
static bool wants_to_stop(const Model *m) {
    return m->fault == TERMINATE && (m->is_me ? is_late(m) : m->time == stop_of(m));
}

/* What can be asked for is linear in each known, so a whole step along the seed is exact. */
static int differentiate(Model *m, const unsigned *unknowns, size_t n_unknowns,
                         const unsigned *references, size_t n, const double *seed, double *change) {
    REQUIRE(EVENT | CONTINUOUS);
    Model moved = *m;
    moved.v = memcpy(moved.own, m->v, sizeof moved.own);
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
