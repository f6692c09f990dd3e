/* Linear systems, algebraic loops, and the switches that change at events. */

enum { NEWTON_ITERATIONS = 200, NEWTON_NUDGES = 3 };
static const double NEWTON_TOLERANCE = 1e-10; /* on the step, relative to size plus nominal */
static const double NEWTON_NOISE = 1e-7;      /* a step this small that gains nothing is rounding */

/* Factorise the n-by-n matrix `a`, stored by rows, in place. The diagonal is left inverted. */
static inline bool factorise(int n, double *a, int *pivots)
{
    for (int k = 0; k < n; k++) {
        int best = k;
        for (int i = k + 1; i < n; i++)
            if (fabs(a[i * n + k]) > fabs(a[best * n + k])) best = i;
        pivots[k] = best;
        if (best != k)
            for (int j = 0; j < n; j++) {
                double kept = a[k * n + j];
                a[k * n + j] = a[best * n + j];
                a[best * n + j] = kept;
            }
        double inverse = a[k * n + k] = 1 / a[k * n + k];
        if (!isfinite(inverse)) return false;
        for (int i = k + 1; i < n; i++) {
            if (a[i * n + k] == 0) continue;
            double factor = a[i * n + k] *= inverse;
            for (int j = k + 1; j < n; j++) a[i * n + j] -= factor * a[k * n + j];
        }
    }
    return true;
}

/* Overwrite `b` with the solution of the factorised system. */
static inline void back_substitute(int n, const double *a, const int *pivots, double *b)
{
    for (int i = 0; i < n; i++) {
        double sum = b[pivots[i]];
        b[pivots[i]] = b[i];
        for (int j = 0; j < i; j++) sum -= a[i * n + j] * b[j];
        b[i] = sum;
    }
    for (int i = n - 1; i >= 0; i--) {
        double sum = b[i];
        for (int j = n - 1; j > i; j--) sum -= a[i * n + j] * b[j];
        b[i] = sum * a[i * n + i];
    }
}

typedef struct {
    double residuals[ROOM(MOST_LOOP_UNKNOWNS)], jacobians[ROOM(MOST_LOOP_ENTRIES)];
    double lu[ROOM(LARGEST_LOOP * LARGEST_LOOP)];
    double scale[ROOM(LARGEST_LOOP)], weight[ROOM(LARGEST_LOOP)], origin[ROOM(LARGEST_LOOP)];
    double step[ROOM(LARGEST_LOOP)], next_step[ROOM(LARGEST_LOOP)];
    int pivots[ROOM(LARGEST_LOOP)];
} Newton;

/* Factorise a Jacobian scaled so that the pivots depend on neither side's units. */
static bool factorise_scaled(Newton *w, int n, const double *jacobian)
{
    if (!all_finite(jacobian, (size_t)n * n)) return false;
    for (int i = 0; i < n; i++) {
        double *row = w->lu + i * n, largest = 0;
        for (int j = 0; j < n; j++) {
            row[j] = jacobian[i * n + j] * w->scale[j];
            largest = larger(largest, fabs(row[j]));
        }
        w->weight[i] = 1 / largest;
        for (int j = 0; j < n; j++) row[j] *= w->weight[i];
    }
    return factorise(n, w->lu, w->pivots);
}

/* Find the scaled Newton step for `residuals`, and return its length. */
static double newton_step(const Newton *w, int n, const double *residuals, double *step)
{
    double squares = 0;
    for (int i = 0; i < n; i++) step[i] = -residuals[i] * w->weight[i];
    back_substitute(n, w->lu, w->pivots, step);
    for (int i = 0; i < n; i++) squares += step[i] * step[i];
    return sqrt(squares);
}

static void move(double *v, const Unknown *y, int n, const Newton *w, double fraction)
{
    for (int i = 0; i < n; i++) {
        double value = w->origin[i] + fraction * w->step[i] * w->scale[i];
        v[y[i].slot] = smaller(larger(value, y[i].min), y[i].max);
    }
}

/* Newton's method, kept within min and max. A step is halved until the step after it would be
 * shorter, which unlike the size of the residuals does not depend on their units. */
static bool solve_loop(double *v, const Loops *loops, int loop, int first_entry, Newton *w)
{
    const int first = loops->edges[loop], n = loops->edges[loop + 1] - first;
    const Unknown *y = loops->unknowns + first;
    const double *residuals = w->residuals + first;
    int nudges = 0;
    call(loops->residuals, v, w->residuals, w->jacobians, NULL);
    for (int iteration = 0; iteration < NEWTON_ITERATIONS; iteration++) {
        bool exact = true;
        for (int i = 0; i < n; i++) {
            w->origin[i] = v[y[i].slot];
            w->scale[i] = fabs(w->origin[i]) + y[i].nominal;
            exact = exact && residuals[i] == 0;
        }
        if (exact) return true;
        if (!all_finite(residuals, n) || !factorise_scaled(w, n, w->jacobians + first_entry)) {
            /* Laws such as q*|q| are flat at zero, which is the default start value. */
            if (nudges++ == NEWTON_NUDGES) return false;
            for (int i = 0; i < n; i++) w->step[i] = 1e-3 * (1 + (double)i / n);
            move(v, y, n, w, 1);
            call(loops->residuals, v, w->residuals, w->jacobians, NULL);
            continue;
        }
        double length = newton_step(w, n, residuals, w->step);
        if (length < NEWTON_TOLERANCE) {
            move(v, y, n, w, 1);
            return true;
        }
        if (!isfinite(length)) return false;
        for (double fraction = 1;; fraction /= 2) {
            if (fraction * length < NEWTON_TOLERANCE / 2) return length < NEWTON_NOISE;
            move(v, y, n, w, fraction);
            call(loops->residuals, v, w->residuals, w->jacobians, NULL);
            if (newton_step(w, n, residuals, w->next_step) < (1 - fraction / 4) * length) break;
        }
    }
    return false;
}

/* Solve every loop. One that fails keeps its guess, so the next attempt starts somewhere sane. */
static inline bool solve_loops(Instance *m, const Loops *loops)
{
    if (loops->count == 0) return true;
    double *v = m->now.v, guess[ROOM(N_UNKNOWNS)];
    memcpy(guess, v + UNKNOWNS, N_UNKNOWNS * sizeof *v);
    m->culprit = loops->unknowns[0].name;
    Newton *work = malloc(sizeof *work);
    bool solved = work != NULL;
    for (int loop = 0, entry = 0; solved && loop < loops->count; loop++) {
        int first = loops->edges[loop], n = loops->edges[loop + 1] - first;
        m->culprit = loops->unknowns[first].name;
        solved = solve_loop(v, loops, loop, entry, work);
        entry += n * n;
    }
    if (!solved) memcpy(v + UNKNOWNS, guess, N_UNKNOWNS * sizeof *v);
    free(work);
    return solved;
}

static inline bool solve_model_loops(Instance *m) { return solve_loops(m, &MODEL_LOOPS); }

/* Tell whether a switch is held at another value than its expression now has; if asked, move it. */
static bool switches_differ(double *v, bool move_them)
{
    double literal[ROOM(N_SWITCHES)];
    bool differ = false;
    if (N_SWITCHES > 0) call(model_switches, v, literal, NULL, NULL);
    for (int i = 0; i < N_SWITCHES; i++) {
        if (literal[i] == v[SWITCHES + i] || isnan(literal[i])) continue;
        differ = true;
        if (move_them) v[SWITCHES + i] = literal[i];
    }
    return differ;
}

/* Event iteration: alternate between `solve` and moving the switches until they agree. */
static inline bool settle(Instance *m, bool solve(Instance *))
{
    switches_differ(m->now.v, true);
    for (int round = 0; round < 2 * N_SWITCHES + 10; round++) {
        bool solved = solve(m);
        if (!switches_differ(m->now.v, true)) return solved;
    }
    m->culprit = "the conditions that switch";
    return false;
}
