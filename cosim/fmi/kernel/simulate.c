/* Exchanging values and advancing time, by the FMU's own solver or by one of ours. */
#include "instance.h"

enum { CV_ONE_STEP = 2, CV_ROOT_RETURN = 2 };

/* Per communication step. A model that needs more is all but surely chattering. */
enum { MAX_STEPS = 100000 };

/* Times this close, relatively, are one instant: 3 * 0.1 and 0.3 must not leave a step between. */
static const double TIME_BLUR = 1e-13;

/* FMI counts an indicator of zero as negative, whereas CVODE would not watch it at all. */
static const double BELOW_ZERO = -1e-100;

static int finish_event_and_restart(Instance *m) {
    TRY(finish_event(m));
    m->restart = true;
    return move_vector(m, GET_STATES, m->states, m->batch->n_states);
}

static void note_extremes(const Batch *b, int64_t index, int64_t first, const double *values,
                          int64_t n) {
    double *pair = b->extremes + 2 * (index * (b->n_given + b->n_values) + first);
    for (int64_t k = 0; k < n; k++, pair += 2) {
        if (values[k] < pair[0]) pair[0] = values[k];
        if (values[k] > pair[1]) pair[1] = values[k];
    }
}

static int write_inputs(Instance *m, int64_t index, double time, double step) {
    (void)time, (void)step;
    const Batch *b = m->batch;
    const double *inputs = b->given + index * b->n_given;
    double *held = b->held + index * b->n_given;
    if (!all_finite(inputs, b->n_given)) return BAD_INPUT;
    bool changed = false;
    for (int64_t k = 0; k < b->n_given; k++) changed |= inputs[k] != held[k];
    if (!changed) return 0; /* Setting an input makes a solver restart, ours or the FMU's. */
    if (m->states) { /* even without indicators: OpenModelica gives `when f(u)` none */
        b->reached[index] = m->now;
        TRY(enter_event(m));
    }
    TRY(write_port(m, &b->inputs, inputs));
    if (m->states) TRY(finish_event_and_restart(m));
    memcpy(held, inputs, b->n_given * sizeof *held);
    note_extremes(b, index, 0, inputs, b->n_given);
    return 0;
}

static int read_outputs(Instance *m, int64_t index, double time, double step) {
    (void)time, (void)step;
    const Batch *b = m->batch;
    double *outputs = b->values + index * b->n_values;
    TRY(read_port(m, &b->outputs, outputs));
    if (!all_finite(outputs, b->n_values)) return NOT_FINITE;
    note_extremes(b, index, b->n_given, outputs, b->n_values);
    return 0;
}

static int exchange(Instance *m, int64_t index, double time, double step) {
    TRY(write_inputs(m, index, time, step));
    return read_outputs(m, index, time, step);
}

/* In FMI 2, a step that was discarded is followed by questions as to why and when. */
static bool has_ended(const Instance *m, double *reached) {
    enum { LAST_SUCCESSFUL_TIME = 2, HAS_TERMINATED };
    int ends = false;
    double time = 0;
    if (CALL(m, BOOLEAN_STATUS, (void *, int, int *), m->component, HAS_TERMINATED, &ends))
        return false;
    if (!CALL(m, REAL_STATUS, (void *, int, double *), m->component, LAST_SUCCESSFUL_TIME, &time))
        *reached = time;
    return ends;
}

static int do_step(Instance *m, int64_t index, double time, double step) {
    typedef int Step2(void *, double, double, int);
    typedef int Step3(void *, double, double, bool, bool *, bool *, bool *, double *);
    const Batch *b = m->batch;
    bool event = false, ends = false, early = false;
    double reached = NAN;
    int status = b->is_fmi3 ? ((Step3 *)m->functions[DO_STEP])(m->component, time, step, true,
                                                               &event, &ends, &early, &reached)
                            : ((Step2 *)m->functions[DO_STEP])(m->component, time, step, true);
    if (status > DISCARD) return problem_of(status);
    if (status == DISCARD && !b->is_fmi3) ends = has_ended(m, &reached);
    if (ends || status == DISCARD || (early && reached < time + step)) {
        b->reached[index] = reached;
        return ends ? TERMINATED : DISCARD;
    }
    if (status == WARNING) b->warned[index] = true;
    return 0;
}

/* CVODE's right-hand side. A positive result makes it try a shorter step. */
EXPORT int dfoc_derivatives(double time, void *states, void *result, void *instance) {
    Instance *m = instance;
    const Batch *b = m->batch;
    double *derivatives = b->vector_data(result);
    derivatives[0] = 0; /* of the stand-in for a model without states */
    int problem = move_to(m, time, b->vector_data(states));
    if (!problem) problem = move_vector(m, GET_DERIVATIVES, derivatives, b->n_states);
    if (!problem && !all_finite(derivatives, b->n_states)) problem = NOT_FINITE;
    if (!problem) return 0;
    m->trouble = problem;
    return is_recoverable(problem) ? 1 : -1;
}

/* CVODE's root function. */
EXPORT int dfoc_roots(double time, void *states, double *indicators, void *instance) {
    Instance *m = instance;
    const Batch *b = m->batch;
    int problem = move_to(m, time, b->vector_data(states));
    if (!problem) problem = move_vector(m, GET_INDICATORS, indicators, b->n_indicators);
    if (problem) {
        m->trouble = problem;
        return -1;
    }
    for (int64_t k = 0; k < b->n_indicators; k++)
        if (indicators[k] == 0) indicators[k] = BELOW_ZERO;
    return 0;
}

static int solver_step(Instance *m, double stop, bool *found_root) {
    const Batch *b = m->batch;
    if (!m->solver) return rodas_step(m, stop);
    double before = m->now;
    if (m->restart) b->cvode_reinit(m->solver, m->now, m->vector);
    m->restart = false;
    b->cvode_set_stop_time(m->solver, stop);
    int flag = b->cvode(m->solver, stop, m->vector, &m->now, CV_ONE_STEP);
    *found_root = flag == CV_ROOT_RETURN;
    if (flag < 0 || (m->now <= before && !*found_root))
        return m->trouble ? (int)m->trouble : SOLVER_FAILED;
    return 0;
}

static int complete_step(const Instance *m, bool *wants_event) {
    if (m->batch->is_fmi3) {
        bool terminate = false;
        TRY(CALL(m, COMPLETE_STEP, (void *, bool, bool *, bool *),
                 m->component, true, wants_event, &terminate));
        return terminate ? TERMINATED : 0;
    }
    int event = 0, terminate = 0;
    TRY(CALL(m, COMPLETE_STEP, (void *, int, int *, int *),
             m->component, true, &event, &terminate));
    *wants_event = event;
    return terminate ? TERMINATED : 0;
}

static int integrate(Instance *m, double end) {
    double blur = TIME_BLUR * fabs(end);
    m->trouble = 0;
    for (int steps = 0; steps < MAX_STEPS; steps++) {
        bool is_timed = m->next_event <= end + blur, found_root = false, wants_event = false;
        double stop = is_timed ? m->next_event : end;
        bool looks_again = m->after_root && stop - m->now > blur;
        if (stop - m->now > blur) TRY(solver_step(m, stop, &found_root));
        else if (is_timed) m->now = fmax(m->now, stop);
        else return 0;
        TRY(move_to(m, m->now, m->states));
        /* OpenModelica begins an event from the variables that it last worked out, and CVODE's
           search may have ended before the root. A diode then switches back and forth for ever. */
        if (found_root || looks_again)
            TRY(move_vector(m, GET_INDICATORS, m->batch->work, m->batch->n_indicators));
        /* Right at the root, rounding may also make it decide that nothing has happened, and the
           sign never changes again. So it gets a second event, after the first short step. */
        if (found_root || looks_again) m->after_root = found_root && m->batch->is_openmodelica;
        TRY(complete_step(m, &wants_event));
        if (wants_event || found_root || looks_again || (is_timed && m->now >= stop)) {
            TRY(enter_event(m));
            TRY(finish_event_and_restart(m));
        }
    }
    return TOO_MANY_STEPS;
}

static int advance(Instance *m, int64_t index, double time, double step) {
    if (!m->states) return do_step(m, index, time, step);
    int problem = integrate(m, time + step);
    m->batch->reached[index] = m->now;
    return problem;
}

EXPORT int dfoc_write(const Batch *b) { return for_each(b, write_inputs, 0, 0); }

EXPORT int dfoc_read(const Batch *b) { return for_each(b, read_outputs, 0, 0); }

EXPORT int dfoc_exchange(const Batch *b) { return for_each(b, exchange, 0, 0); }

EXPORT int dfoc_advance(const Batch *b, double time, double step) {
    return for_each(b, advance, time, step);
}
