/* RODAS on an FMU's derivatives, with a Jacobian by forward differences.
 *
 * A one-step method loses nothing when an input jumps, where CVODE starts again at first order.
 */
#include "instance.h"
#include "rodas.h"

enum { N = MOST_RODAS_STATES };

/* Relative step of the forward differences, near the root of the rounding error. */
static const double FORWARD_STEP = 3e-8;

/* A kept Jacobian must predict a change to this share, which is a few times its own noise. */
static const double STILL_HOLDS = 1e-7;

static inline double larger(double a, double b) { return a > b ? a : b; }

/* An instance's memory has its states, their scales and the Jacobian. */
static inline double *scales_of(const Instance *m) { return m->states + m->batch->n_states; }
static inline double *jacobian_of(const Instance *m) { return m->states + 2 * m->batch->n_states; }

static int present_rates(const Instance *m, double *rates) {
    TRY(move_vector(m, GET_DERIVATIVES, rates, m->batch->n_states));
    return all_finite(rates, m->batch->n_states) ? 0 : NOT_FINITE;
}

static int rates_at(const Instance *m, double time, const double *x, double *rates) {
    TRY(move_to(m, time, x));
    return present_rates(m, rates);
}

static double nudged(const Instance *m, int i, double weight) {
    return m->states[i] + weight * FORWARD_STEP * larger(fabs(m->states[i]), scales_of(m)[i]);
}

/* Sets whether the kept Jacobian predicts a move of all the states and the time at once. */
static int check_jacobian(Instance *m, const double *rates, double later) {
    const int n = (int)m->batch->n_states;
    double x[N], moved[N];
    for (int j = 0; j < n; j++) x[j] = nudged(m, j, probe_weight(j));
    int problem = rates_at(m, later, x, moved);
    if (problem == FATAL) return problem;
    for (int j = 0; j < n; j++) x[j] -= m->states[j];
    m->is_linear = !problem && predicts(jacobian_of(m), n, n, x, rates, moved, STILL_HOLDS);
    return 0;
}

/* Where the model has no value a little ahead, the slope is left to the error control. */
static int slopes_towards(const Instance *m, double time, const double *x, double distance,
                          const double *rates, double *slopes) {
    int problem = rates_at(m, time, x, slopes);
    for (int i = 0; i < m->batch->n_states; i++)
        slopes[i] = problem ? 0 : (slopes[i] - rates[i]) / distance;
    return problem == FATAL ? problem : 0;
}

/* Brings the Jacobian up to date, and gives the rates and their `drift` in time. */
static int linearise(Instance *m, double span, double *rates, double *drift) {
    const int n = (int)m->batch->n_states;
    double x[N], slopes[N], *jacobian = jacobian_of(m);
    double later = m->now + larger(FORWARD_STEP * span, 1e-14 * fabs(m->now));
    TRY(present_rates(m, rates)); /* the model is there already, and may have worked them out */
    memset(drift, 0, n * sizeof *drift);
    if (m->is_linear) TRY(check_jacobian(m, rates, later));
    if (m->is_linear) return 0;

    TRY(slopes_towards(m, later, m->states, later - m->now, rates, drift));
    memcpy(x, m->states, n * sizeof *x);
    double change = 0, size = 0;
    for (int j = 0; j < n; j++) {
        x[j] = nudged(m, j, 1);
        TRY(slopes_towards(m, m->now, x, x[j] - m->states[j], rates, slopes));
        for (int i = 0; i < n; i++) {
            change += fabs(slopes[i] - jacobian[i * n + j]);
            size += fabs(slopes[i]);
            jacobian[i * n + j] = slopes[i];
        }
        x[j] = m->states[j];
    }
    m->is_linear = change <= STILL_HOLDS * size; /* only a hint that a check will pay */
    for (int i = 0; i < n; i++) m->is_linear &= drift[i] == 0;
    return 0;
}

/* LU with row exchanges, which keeps the reciprocals of the pivots. */
static bool factorise(int n, double a[N][N], int *pivots) {
    for (int k = 0; k < n; k++) {
        int best = k;
        for (int i = k + 1; i < n; i++)
            if (fabs(a[i][k]) > fabs(a[best][k])) best = i;
        if (a[best][k] == 0) return false;
        pivots[k] = best;
        for (int j = 0; best != k && j < n; j++) {
            double kept = a[k][j];
            a[k][j] = a[best][j], a[best][j] = kept;
        }
        a[k][k] = 1 / a[k][k];
        for (int i = k + 1; i < n; i++) {
            a[i][k] *= a[k][k];
            for (int j = k + 1; j < n; j++) a[i][j] -= a[i][k] * a[k][j];
        }
    }
    return true;
}

static void solve(int n, double lu[N][N], const int *pivots, double *b) {
    for (int i = 0; i < n; i++) {
        double sum = b[pivots[i]];
        b[pivots[i]] = b[i];
        for (int j = 0; j < i; j++) sum -= lu[i][j] * b[j];
        b[i] = sum;
    }
    for (int i = n - 1; i >= 0; i--) {
        double sum = b[i];
        for (int j = i + 1; j < n; j++) sum -= lu[i][j] * b[j];
        b[i] = sum * lu[i][i];
    }
}

/* Gives the states `x` after `h`, and returns their error as a share of the tolerance. That is
   infinite if the step cannot be taken, and `trouble` then has the model's reason, if any. */
static double try_step(Instance *m, double h, const double *rates, const double *drift, double *x) {
    const int n = (int)m->batch->n_states;
    const double inverse_h = 1 / h;
    double lu[N][N], k[STAGES][N], coupling[N], error = 0;
    int pivots[N];
    for (int i = 0; i < n; i++) {
        for (int j = 0; j < n; j++) lu[i][j] = -jacobian_of(m)[i * n + j];
        lu[i][i] += inverse_h / GAMMA;
    }
    if (!factorise(n, lu, pivots)) return INFINITY;
    for (int stage = 0; stage < STAGES; stage++) {
        for (int i = 0; i < n; i++) {
            double advance = 0, sum = 0;
            for (int j = 0; j < stage; j++) {
                advance += STAGE_A[stage][j] * k[j][i];
                sum += STAGE_C[stage][j] * k[j][i];
            }
            x[i] = m->states[i] + advance;
            coupling[i] = sum * inverse_h + h * STAGE_DRIFT[stage] * drift[i];
        }
        if (!all_finite(x, n)) return INFINITY;
        int problem = stage ? rates_at(m, m->now + STAGE_TIME[stage] * h, x, k[stage]) : 0;
        if (problem) {
            m->trouble = problem;
            return INFINITY;
        }
        for (int i = 0; i < n; i++) k[stage][i] = (stage ? k[stage][i] : rates[i]) + coupling[i];
        solve(n, lu, pivots, k[stage]);
    }
    /* The last stage starts from the solution of order 3, and its correction is the error. */
    for (int i = 0; i < n; i++) {
        x[i] += k[STAGES - 1][i];
        double size = scales_of(m)[i] + larger(fabs(x[i]), fabs(m->states[i]));
        error = larger(error, fabs(k[STAGES - 1][i]) / size);
    }
    return all_finite(x, n) ? error / m->batch->tolerance : INFINITY;
}

static double growth(double error) { return error > 5e-4 ? 0.9 / sqrt(sqrt(error)) : 6; }

/* OpenModelica answers a point outside the model's domain with an error, and is none the worse
   for it. So any problem but a fatal one, in a trial, only makes the step shorter. */
int rodas_step(Instance *m, double stop) {
    const double left = stop - m->now;
    double rates[N], drift[N], x[N], error;
    double wish = m->wish > 0 ? m->wish : left;
    /* A jump of an input stirs up the fast modes much as the one before it did. */
    if (m->restart && m->first_wish > 0 && m->first_wish < wish) wish = m->first_wish;
    double h = wish * 1.05 < left ? wish : left;
    bool was_rejected = false;
    TRY(linearise(m, left, rates, drift));
    while (!((error = try_step(m, h, rates, drift, x)) <= 1)) {
        wish = h *= larger(0.1, growth(error));
        was_rejected = true;
        if (m->trouble == FATAL || m->now + h == m->now || h < 1e-30 * left)
            return m->trouble ? (int)m->trouble : SOLVER_FAILED;
    }
    if (m->now + h == m->now) return m->trouble ? (int)m->trouble : SOLVER_FAILED;
    double next = was_rejected && growth(error) > 1 ? h : h * growth(error);
    m->wish = h < wish ? larger(wish, next) : next;
    if (m->restart) m->first_wish = m->wish;
    m->restart = false;
    m->now = h == left ? stop : m->now + h;
    memcpy(m->states, x, m->batch->n_states * sizeof *x);
    return 0;
}
