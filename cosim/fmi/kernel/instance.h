/* The kernel's data, and the calls to one instance with the differences between FMI 2 and FMI 3
   hidden. __init__.py declares the same structures and lists. Functions return 0 or a problem. */
#ifndef DFOC_INSTANCE_H
#define DFOC_INSTANCE_H

#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

#define TRY(call) do { int problem_ = (call); if (problem_) return problem_; } while (0)

enum { MAX_EVENT_ITERATIONS = 1000, MOST_RODAS_STATES = 12 };
enum { WARNING = 1 }; /* FMI's status code */

enum Problem {
    DISCARD = 2, FMU_ERROR, FATAL, TERMINATED, NOT_FINITE, BAD_INPUT, SOLVER_FAILED,
    TOO_MANY_STEPS, ENDLESS_EVENT
};

enum Storage {
    FLOAT64, FLOAT32, INT8, UINT8, INT16, UINT16, INT32, UINT32, INT64, UINT64, BOOLEAN, STORAGES
};

enum Function {
    DO_STEP, SET_TIME, SET_STATES, GET_STATES, GET_DERIVATIVES, GET_INDICATORS, COMPLETE_STEP,
    ENTER_EVENT, UPDATE_DISCRETE, ENTER_CONTINUOUS, DIRECTIONAL_DERIVATIVE, REAL_STATUS,
    BOOLEAN_STATUS, GET, SET = GET + STORAGES, WHOLE_JACOBIAN = SET + STORAGES
};

typedef void (*Function)(void);

typedef struct {
    int64_t storage, n_references, n_values, n_columns, partial;
    const uint32_t *references;
    const int64_t *columns, *slots;
} Transfer;

typedef struct {
    int64_t n_transfers;
    const Transfer *transfers;
} Port;

typedef struct Batch Batch;

typedef struct {
    const Batch *batch;
    const Function *functions; /* its own if the FMU allows one instance per library */
    void *component;
    double next_event;
    /* Only where we integrate: with CVODE if there is a `solver`, and else with RODAS */
    void *solver, *vector;
    double *states, now;
    double wish, first_wish; /* s: RODAS's next step, and its first after an event */
    int64_t restart, after_root, trouble, is_linear;
} Instance;

struct Batch {
    int64_t size, is_fmi3, is_openmodelica, has_modes, shares_on_trust;
    int64_t n_states, n_indicators, n_given, n_values, n_columns;
    double tolerance;
    Instance *instances;
    volatile int64_t *cursor;
    int32_t *problems, *warned, *seems_linear;
    double *given, *values, *held, *reached, *extremes, *jacobian, *first_jacobian, *scales;
    double *work;    /* for a point and two rows of values, or for the event indicators */
    double *scratch; /* for the values of FMI calls */
    Port inputs, outputs, varied, knowns, unknowns;
    int (*cvode_reinit)(void *, double, void *);
    int (*cvode_set_stop_time)(void *, double);
    int (*cvode)(void *, double, void *, double *, int);
    double *(*vector_data)(void *);
};

typedef int Action(Instance *, int64_t index, double time, double step);
int for_each(const Batch *, Action *, double time, double step);
int rodas_step(Instance *, double stop);

/* A warning is no problem. */
static inline int problem_of(int status) {
    return status < DISCARD ? 0 : status > FATAL ? FATAL : status;
}

#define CALL(m, function, parameters, ...) \
    problem_of(((int (*) parameters)(m)->functions[function])(__VA_ARGS__))

static inline bool all_finite(const double *values, int64_t n) {
    for (int64_t k = 0; k < n; k++)
        if (!isfinite(values[k])) return false;
    return true;
}

/* Whether the model may yet succeed at another point. */
static inline bool is_recoverable(int problem) {
    return problem == NOT_FINITE || problem == DISCARD;
}

/* A variable's share in a move of all at once. The shares differ, lest errors in slopes cancel. */
static inline double probe_weight(int64_t column) {
    double turns = 0.6180339887498949 * (double)column;
    return 1 + (turns - (double)(int64_t)turns);
}

/* Whether the Jacobian gives each value's change, to a share of the sizes of its terms. */
static inline bool predicts(const double *jacobian, int64_t rows, int64_t columns,
                            const double *move, const double *before, const double *after,
                            double share) {
    for (int64_t i = 0; i < rows; i++) {
        double miss = after[i] - before[i], size = 0;
        for (int64_t j = 0; j < columns; j++) {
            miss -= jacobian[i * columns + j] * move[j];
            size += fabs(jacobian[i * columns + j] * move[j]);
        }
        if (!(fabs(miss) <= share * size)) return false;
    }
    return true;
}

#define FOR_EACH_INTEGER(X) \
    X(INT8, int8_t, -0x1p7, 0x1p7)     X(UINT8, uint8_t, 0, 0x1p8)    \
    X(INT16, int16_t, -0x1p15, 0x1p15) X(UINT16, uint16_t, 0, 0x1p16) \
    X(INT32, int32_t, -0x1p31, 0x1p31) X(UINT32, uint32_t, 0, 0x1p32) \
    X(INT64, int64_t, -0x1p63, 0x1p63) X(UINT64, uint64_t, 0, 0x1p64)

static inline double load(const Batch *b, int64_t storage, int64_t slot) {
    const void *values = b->scratch;
    if (storage == FLOAT64) return b->scratch[slot];
    switch (storage) {
#define X(name, type, low, high) case name: return (double)((const type *)values)[slot];
        FOR_EACH_INTEGER(X)
#undef X
    case FLOAT32: return ((const float *)values)[slot];
    default: return b->is_fmi3 ? ((const bool *)values)[slot] : ((const int *)values)[slot] != 0;
    }
}

static inline int store(const Batch *b, int64_t storage, int64_t slot, double value) {
    void *values = b->scratch;
    switch (storage) {
    case FLOAT64: b->scratch[slot] = value; return 0;
    case FLOAT32: ((float *)values)[slot] = (float)value; return 0;
#define X(name, type, low, high)                            \
    case name:                                              \
        value = nearbyint(value);                           \
        if (value < low || value >= high) return BAD_INPUT; \
        ((type *)values)[slot] = (type)value;               \
        return 0;
        FOR_EACH_INTEGER(X)
#undef X
    default:
        if (b->is_fmi3) ((bool *)values)[slot] = value != 0;
        else ((int *)values)[slot] = value != 0;
        return 0;
    }
}

/* Gets or sets the values in the scratch buffer. */
static inline int move(const Instance *m, int direction, const Transfer *t) {
    int64_t function = direction + t->storage;
    if (m->batch->is_fmi3)
        return CALL(m, function, (void *, const uint32_t *, size_t, void *, size_t),
                    m->component, t->references, t->n_references, m->batch->scratch, t->n_values);
    return CALL(m, function, (void *, const uint32_t *, size_t, void *),
                m->component, t->references, t->n_references, m->batch->scratch);
}

static inline int read_port(const Instance *m, const Port *port, double *row) {
    for (int64_t i = 0; i < port->n_transfers; i++) {
        const Transfer *t = &port->transfers[i];
        TRY(move(m, GET, t));
        for (int64_t k = 0; k < t->n_columns; k++)
            row[t->columns[k]] = load(m->batch, t->storage, t->slots[k]);
    }
    return 0;
}

static inline int write_port(const Instance *m, const Port *port, const double *row) {
    for (int64_t i = 0; i < port->n_transfers; i++) {
        const Transfer *t = &port->transfers[i];
        if (t->partial) TRY(move(m, GET, t));
        for (int64_t k = 0; k < t->n_columns; k++)
            TRY(store(m->batch, t->storage, t->slots[k], row[t->columns[k]]));
        TRY(move(m, SET, t));
    }
    return 0;
}

/* Gets or sets the states, their derivatives or the event indicators. */
static inline int move_vector(const Instance *m, int function, const double *values, int64_t n) {
    return n ? CALL(m, function, (void *, const double *, size_t), m->component, values, n) : 0;
}

static inline int set_states(const Instance *m, const double *states) {
    return move_vector(m, SET_STATES, states, m->batch->n_states);
}

static inline int move_to(const Instance *m, double time, const double *states) {
    TRY(CALL(m, SET_TIME, (void *, double), m->component, time));
    return set_states(m, states);
}

static inline int enter_event(const Instance *m) {
    return CALL(m, ENTER_EVENT, (void *), m->component);
}

/* Updates the discrete variables until they settle, and returns to continuous time. */
static inline int finish_event(Instance *m) {
    for (int iteration = 0; iteration < MAX_EVENT_ITERATIONS; iteration++) {
        struct { int again, terminate, nominals, states, is_timed; double time; } event = {0};
        if (m->batch->is_fmi3) {
            bool flags[5] = {0};
            TRY(CALL(m, UPDATE_DISCRETE, (void *, bool *, bool *, bool *, bool *, bool *, double *),
                     m->component, flags, flags + 1, flags + 2, flags + 3, flags + 4, &event.time));
            event.again = flags[0], event.terminate = flags[1], event.is_timed = flags[4];
        } else {
            TRY(CALL(m, UPDATE_DISCRETE, (void *, void *), m->component, &event));
        }
        if (event.terminate) return TERMINATED;
        if (!event.again) {
            m->next_event = event.is_timed ? event.time : INFINITY;
            return CALL(m, ENTER_CONTINUOUS, (void *), m->component);
        }
    }
    return ENDLESS_EVENT;
}

#endif
