/* The equations of the tiny FMUs. */
#define V(name) m->v[name]

#ifdef LAG

enum { STATES = 1, FIRST_STATE = Y };

static bool is_late(const Model *m) { return m->time > V(FAIL_AT); }
static double stop_of(const Model *m) { return V(FAIL_AT); }

static void share_gain(Model *m, bool publish) {
    if (HAS(SHARES_GAIN) && publish) common_gain = V(GAIN);
    else if (HAS(SHARES_GAIN)) V(GAIN) = common_gain;
}

static void initialise(Model *m) {
    share_gain(m, false);
    if (!HAS(LAZY_RESET)) V(Y) = V(Y0);
    if (*m->text) V(Y) = strlen(m->text);
    V(RATE) = 1 / V(TAU);
    V(IGNORED) = 7; /* as OpenModelica does with a start that is bound to a parameter */
}

static int compute(Model *m) {
    if (is_late(m)) {
        if (m->fault == CRASH) *(volatile int *)(intptr_t)(m->fault - CRASH) = 0;
        if (m->fault == HANG) for (volatile bool forever = true; forever;) {}
        if (m->fault == NOT_A_NUMBER) V(Y) = NAN;
        if (m->fault == ASSERT) return fail(m, "the lag gave up at t = %g", m->time);
        if (m->fault == THROW) return fputs("Modelica Terminate: full!\n", stderr), FAILED;
        if (m->fault == CORRUPT) return is_corrupt = true, say(m, FATAL, "memory is corrupt", 0);
    }
    V(ERROR) = V(GAIN) * V(U) - V(Y);
    V(DER_Y) = V(RATE) * V(ERROR);
    V(ROOT) = V(Y) < 0 ? NAN : V(Y) * sqrt(1 + V(Y));
    return OK;
}

static void solve(Model *m, double step) {
    V(Y) -= (V(GAIN) * V(U) - V(Y)) * expm1(-step * V(RATE));
}

#else

static bool is_late(const Model *m) { return false; }
static double stop_of(const Model *m) { return INFINITY; }
static void share_gain(Model *m, bool publish) {}
static void initialise(Model *m) {}

#endif
#ifdef MIXED

/* der(x) = n * u - x while `on`, else -x; y = C x; total = n + offset; half = u[1] / 2 */
enum { STATES = DER_X - X, FIRST_STATE = X };

static int compute(Model *m) {
    for (int i = 0; i < STATES; i++) {
        V(DER_X + i) = V(ON) * V(N) * V(U + i) - V(X + i);
        V(Y + i) = 0;
        for (int j = 0; j < STATES; j++) V(Y + i) += V(C + i * STATES + j) * V(X + j);
    }
    V(TOTAL) = V(N) + V(OFFSET);
    V(OFF) = !V(ON);
    V(HALF) = V(U) / 2;
    return OK;
}

static void solve(Model *m, double step) {
    compute(m);
    for (int i = 0; i < STATES; i++) V(X + i) -= V(DER_X + i) * expm1(-step);
}

#endif
#ifdef BALL

/* Falls under g and bounces with restitution e. `low` is h <= 1/2, switched by a state event;
   `ticks` counts time events; `noticed` is switched by a step event after 0.25 s. */
enum { STATES = 2, FIRST_STATE = H };

static int compute(Model *m) {
    V(DER_H) = V(V);
    V(DER_V) = -V(G);
    return OK;
}

static void solve(Model *m, double step) {}
static double next_event(const Model *m) { return (V(TICKS) + 1) * V(PERIOD); }
static bool wants_event(const Model *m) { return m->time > 0.25 && !V(NOTICED); }

static int get_indicators(Model *m, double *indicators) {
    indicators[0] = V(H), indicators[1] = V(H) - 0.5;
    return OK;
}

/* Returns whether another round is needed. */
static bool update(Model *m) {
    V(NOTICED) = m->time > 0.25;
    V(LOW) = V(H) <= 0.5;
    if (V(H) <= 0 && V(V) < 0) V(H) = 0, V(V) *= -V(E), V(BOUNCES)++;
    if (m->time < next_event(m)) return false;
    V(TICKS)++;
    return true;
}

#elif defined DIODE

/* A 50 Hz source of 300 V feeds 1 ohm and 1 mH through an ideal diode, whose s is its voltage when
   off and its current when on. Events go as in OpenModelica's FMUs: the side that a relation
   favours, by a hair, is taken from whatever s was last worked out. */
enum { STATES = 1, FIRST_STATE = I };

static int compute(Model *m) {
    V(S) = V(OFF) ? V(I) / 1e-5 : V(I);
    V(DER_I) = (300 * sin(100 * acos(-1) * m->time) - V(I) - (V(OFF) ? V(S) : 0)) / 1e-3;
    return OK;
}

static void solve(Model *m, double step) {}
static double next_event(const Model *m) { return INFINITY; }
static bool wants_event(const Model *m) { return false; }
static bool blocks(const Model *m) { return V(S) <= (V(FAVOURED) ? 1e-12 : -1e-12); }

static int get_indicators(Model *m, double *indicators) {
    compute(m);
    indicators[0] = indicators[1] = blocks(m) ? 1 : -1;
    return OK;
}

static bool update(Model *m) {
    if (!V(SETTLING)) V(OFF) = V(FAVOURED) = V(S) < 0;
    compute(m);
    V(SETTLING) = blocks(m) != V(OFF);
    V(OFF) = blocks(m);
    if (!V(SETTLING)) V(FAVOURED) = V(OFF);
    return V(SETTLING);
}

#else

static double next_event(const Model *m) { return INFINITY; }
static bool wants_event(const Model *m) { return false; }
static int get_indicators(Model *m, double *indicators) { return FAILED; }
static bool update(Model *m) { return false; }

#endif
