/* Derivatives and outputs at a point, and their Jacobian. */
#include "instance.h"

/* Relative step of the central differences. It is far below the textbook 6e-6 because a stiff
   model's steady-state gain is a small difference of large entries, which magnifies truncation
   errors: a step of 1e-6 can already put such a gain off by 2e-4. */
static const double DIFFERENCE_STEP = 2e-7;

/* A linear model's Jacobian must predict a change to this share, a few times its own noise. */
static const double STILL_LINEAR = 1e-8;

static int read_values(const Instance *m, double *values) {
    const Batch *b = m->batch;
    /* In this order, because OpenModelica's outputs are stale once it has given derivatives. */
    TRY(read_port(m, &b->outputs, values + b->n_states));
    TRY(move_vector(m, GET_DERIVATIVES, values, b->n_states));
    return all_finite(values, b->n_values) ? 0 : NOT_FINITE;
}

static int evaluate(Instance *m, int64_t index, double time, double step) {
    (void)step;
    const Batch *b = m->batch;
    const double *point = b->given + index * b->n_given;
    if (!all_finite(point, b->n_given)) return BAD_INPUT;
    TRY(move_to(m, time, point));
    /* Between events a model stays in the branch of each `if` that it was last in. */
    bool is_event = b->has_modes || time >= m->next_event;
    if (is_event) TRY(enter_event(m));
    TRY(write_port(m, &b->inputs, point + b->n_states));
    if (is_event) {
        TRY(finish_event(m));
        TRY(set_states(m, point)); /* the event may have moved them */
    }
    return read_values(m, b->values + index * b->n_values);
}

/* Leaves alone the rows that are no unknowns, such as those of states: they never change. */
static int differentiate(const Instance *m, double *jacobian, int64_t column) {
    const Batch *b = m->batch;
    const Transfer *knowns = b->knowns.transfers, *unknowns = b->unknowns.transfers;
    double *seed = b->scratch, *change = seed + knowns->n_values;
    memset(seed, 0, knowns->n_values * sizeof *seed);
    seed[knowns->slots[column]] = 1;
    if (b->is_fmi3)
        TRY(CALL(m, DIRECTIONAL_DERIVATIVE,
                 (void *, const uint32_t *, size_t, const uint32_t *, size_t, double *, size_t,
                  double *, size_t),
                 m->component, unknowns->references, unknowns->n_references, knowns->references,
                 knowns->n_references, seed, knowns->n_values, change, unknowns->n_values));
    else
        TRY(CALL(m, DIRECTIONAL_DERIVATIVE,
                 (void *, const uint32_t *, size_t, const uint32_t *, size_t, double *, double *),
                 m->component, unknowns->references, unknowns->n_references, knowns->references,
                 knowns->n_references, seed, change));
    for (int64_t k = 0; k < unknowns->n_columns; k++)
        jacobian[unknowns->columns[k] * b->n_columns + column] = change[unknowns->slots[k]];
    return 0;
}

/* The same for all columns in one call, which the embedded compiler's FMUs offer. */
static int differentiate_all(const Instance *m, double *jacobian) {
    const Batch *b = m->batch;
    const Transfer *knowns = b->knowns.transfers, *unknowns = b->unknowns.transfers;
    TRY(CALL(m, WHOLE_JACOBIAN,
             (void *, const uint32_t *, size_t, const uint32_t *, size_t, double *),
             m->component, unknowns->references, unknowns->n_references, knowns->references,
             knowns->n_references, b->scratch));
    for (int64_t k = 0; k < unknowns->n_columns; k++) {
        const double *slopes = b->scratch + unknowns->slots[k] * knowns->n_values;
        double *row = jacobian + unknowns->columns[k] * b->n_columns;
        for (int64_t j = 0; j < b->n_columns; j++) row[j] = slopes[knowns->slots[j]];
    }
    return 0;
}

static int probe(const Instance *m, const double *point, double *values) {
    TRY(set_states(m, point));
    TRY(write_port(m, &m->batch->varied, point + m->batch->n_states));
    return read_values(m, values);
}

static double step_of(const Batch *b, int64_t index, int64_t column) {
    double size = fabs(b->given[index * b->n_given + column]);
    return DIFFERENCE_STEP * fmax(size, b->scales[index * b->n_columns + column]);
}

/* Tries the Jacobian of the starting point on one move of all its variables at once. */
static int check_first_jacobian(const Instance *m, int64_t index, bool *holds) {
    const Batch *b = m->batch;
    const double *centre = b->given + index * b->n_given;
    double *point = memcpy(b->work, centre, b->n_given * sizeof *point);
    double *moved = point + b->n_given;
    for (int64_t j = 0; j < b->n_columns; j++) point[j] += probe_weight(j) * step_of(b, index, j);
    int problem = probe(m, point, moved);
    if (problem) return is_recoverable(problem) ? 0 : problem;
    for (int64_t j = 0; j < b->n_columns; j++) point[j] -= centre[j];
    *holds = predicts(b->first_jacobian + index * b->n_values * b->n_columns, b->n_values,
                      b->n_columns, point, b->values + index * b->n_values, moved, STILL_LINEAR);
    return 0;
}

/* Central, or one-sided at the edge of the region where the model has values. */
static int difference(const Instance *m, int64_t index, double *jacobian, int64_t column) {
    const Batch *b = m->batch;
    double *point = memcpy(b->work, b->given + index * b->n_given, b->n_given * sizeof *point);
    double centre = point[column], step = step_of(b, index, column);
    double at[2] = {centre + step, centre - step};
    double *values[2] = {point + b->n_given, point + b->n_given + b->n_values};
    for (int side = 0; side < 2; side++) {
        point[column] = at[side];
        int problem = probe(m, point, values[side]);
        if (!problem) continue;
        if (!is_recoverable(problem)) return problem;
        at[side] = centre;
        values[side] = b->values + index * b->n_values;
    }
    if (at[0] == at[1]) return NOT_FINITE;
    for (int64_t row = 0; row < b->n_values; row++)
        jacobian[row * b->n_columns + column] = (values[0][row] - values[1][row]) / (at[0] - at[1]);
    return 0;
}

static int linearise(Instance *m, int64_t index, double time, double step) {
    const Batch *b = m->batch;
    const int64_t entries = b->n_values * b->n_columns;
    double *jacobian = b->jacobian + index * entries;
    bool holds = false;
    TRY(evaluate(m, index, time, step));
    if (b->unknowns.n_transfers && m->functions[WHOLE_JACOBIAN])
        return differentiate_all(m, jacobian);
    if (b->seems_linear[index]) TRY(check_first_jacobian(m, index, &holds));
    if (holds) {
        memcpy(jacobian, b->first_jacobian + index * entries, entries * sizeof *jacobian);
        return 0;
    }
    for (int64_t column = 0; column < b->n_columns; column++)
        TRY(b->unknowns.n_transfers ? differentiate(m, jacobian, column)
                                    : difference(m, index, jacobian, column));
    return all_finite(jacobian, entries) ? 0 : NOT_FINITE;
}

EXPORT int dfoc_evaluate(const Batch *b, double time) { return for_each(b, evaluate, time, 0); }

EXPORT int dfoc_linearise(const Batch *b, double time) { return for_each(b, linearise, time, 0); }
