/* What an instance holds, and how it meets the generated model. */

#include <math.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "fmi2Functions.h"

/* CasADi's calling convention. Each function's one input is the vector of all slots. */
typedef int Function(const double **inputs, double **outputs, long long *, double *, int);

typedef enum { REAL, INTEGER, BOOLEAN } Type;
typedef enum { READ_ONLY, STRUCTURAL, PARAMETER, INPUT, STATE } Access;

/* What a value reference means: where it is read, and where its start value is written, or -1. */
typedef struct { const char *name; Type type; Access access; int slot, start; } Reference;

typedef struct { const char *name; int slot; double nominal, min, max; } Unknown;

/* Algebraic loops in the order of solving. Loop k has the unknowns from edges[k] to edges[k + 1].
 * The function gives all residuals, and each loop's Jacobian by rows, one after another. */
typedef struct { Function *residuals; int count; const int *edges; const Unknown *unknowns; } Loops;

/* A byte of value 1 in the message stands for the next number that the assertion quotes. */
typedef struct { const char *message; bool fatal, initial; int first_number; } Assertion;

#include "model.h"

/* C has no arrays of length zero. */
#define ROOM(count) ((count) > 0 ? (count) : 1)

typedef enum { INSTANTIATED, INITIALISING, RUNNING } Phase;

/* What is up to date. Each stage implies those before it. */
typedef enum { NOTHING, SWITCHES_SET, LOOPS_SOLVED } Stage;

/* All that fmi2GetFMUstate saves. */
typedef struct {
    double v[N_SLOTS];
    double tolerance;
    double step; /* s, to try first in the next communication step; 0 if unknown */
    double sound_time, sound_states[ROOM(N_STATES)]; /* model exchange's last point in the domain */
    bool states_moved;                               /* by the FMU, for the next event to tell */
    Phase phase;
    Stage stage;
    bool values_fresh;
    bool input_given[ROOM(N_INPUTS)];
    bool warned[ROOM(N_ASSERTIONS)];
} Snapshot;

typedef struct {
    Snapshot now;
    bool jacobian_fresh;
    bool trial;          /* a solver is trying a point, and may try another if this one fails */
    double *jacobian;    /* allocated on first use, since only estimators ask for it */
    const char *culprit; /* an unknown of the loop that failed last */
    fmi2CallbackLogger logger;
    fmi2ComponentEnvironment environment;
    char name[];
} Instance;

static inline void call(Function *function, const double *v, double *a, double *b, double *c)
{
    double *outputs[] = {a, b, c};
    function(&v, outputs, NULL, NULL, 0);
}

static inline void invalidate(Instance *m, Stage kept)
{
    if (m->now.stage > kept) m->now.stage = kept;
    m->now.values_fresh = m->jacobian_fresh = false;
}

static inline bool all_finite(const double *values, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (!isfinite(values[i])) return false;
    return true;
}

/* fmax and fmin are library calls, which the inner loops cannot afford. */
static inline double larger(double a, double b) { return a > b ? a : b; }
static inline double smaller(double a, double b) { return a < b ? a : b; }

static fmi2Status report(Instance *m, fmi2Status status, const char *format, ...)
{
    char text[1024], escaped[2 * sizeof text], *out = escaped;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    /* The logger takes its message as a format string. */
    for (const char *in = text; *in; in++)
        if ((*out++ = *in) == '%') *out++ = '%';
    *out = '\0';
    if (m->trial) status = fmi2Discard;
    const char *category = status == fmi2Warning   ? "logStatusWarning"
                           : status == fmi2Discard ? "logStatusDiscard"
                                                   : "logStatusError";
    if (m->logger) m->logger(m->environment, m->name, status, category, escaped);
    return status;
}

/* Report the assertions that do not hold. Each warning is given once. */
static bool assertions_hold(Instance *m)
{
    if (N_ASSERTIONS == 0) return true;
    double holds[ROOM(N_ASSERTIONS)], numbers[ROOM(N_QUOTED)];
    call(model_assertions, m->now.v, holds, numbers, NULL);
    for (int i = 0; i < N_ASSERTIONS; i++) {
        if (holds[i] != 0 || m->now.warned[i]) continue;
        if (ASSERTIONS[i].initial && m->now.phase == RUNNING) continue;
        if (m->trial && !ASSERTIONS[i].fatal) continue;
        const double *number = numbers + ASSERTIONS[i].first_number;
        char text[900];
        size_t length = 0;
        for (const char *in = ASSERTIONS[i].message; *in && length < sizeof text - 32; in++) {
            if (*in == 1) length += (size_t)snprintf(text + length, 32, "%g", *number++);
            else text[length++] = *in;
        }
        text[length] = '\0';
        fmi2Status status = ASSERTIONS[i].fatal ? fmi2Error : fmi2Warning;
        report(m, status, "assertion failed at t = %g s: %s", m->now.v[TIME], text);
        if (ASSERTIONS[i].fatal) return false;
        m->now.warned[i] = true;
    }
    return true;
}

/* Report a numerical failure. A broken assertion is likely its cause, and speaks instead. */
static bool fail(Instance *m, const char *format, const char *name)
{
    char text[900];
    snprintf(text, sizeof text, format, name);
    if (assertions_hold(m)) report(m, fmi2Error, "at t = %g s, %s", m->now.v[TIME], text);
    return false;
}
