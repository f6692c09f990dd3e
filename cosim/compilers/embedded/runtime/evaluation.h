/* Bring an instance up to date, doing only what has gone stale. */

static bool solve_initial_loops(Instance *m)
{
    bool solved = solve_loops(m, &INITIAL_LOOPS);
    call(model_initial_values, m->now.v, m->now.v + UNKNOWNS, NULL, NULL);
    return solved;
}

/* Where Newton's method fails from the start values, let the model run towards its steady state,
 * for ever longer, and try again from where it gets to. */
static bool solve_initial_problem(Instance *m)
{
    double *v = m->now.v;
    const double start = v[TIME];
    if (settle(m, solve_initial_loops)) return true;
    if (N_STATES == 0 || INITIAL_LOOPS.count == 0) return false;
    const char *culprit = m->culprit;
    for (double span = 1e-3; span < 1e10; span *= 10) {
        bool ran = settle(m, solve_model_loops) && !integrate(m, span, 1e-4, false);
        v[TIME] = start;
        if (!ran) break;
        if (settle(m, solve_initial_loops)) return true;
    }
    m->culprit = culprit;
    return false;
}

static bool initialise(Instance *m)
{
    double *v = m->now.v;
    call(model_parameters, v, v + CALCULATED, NULL, NULL);
    /* Until an input is given a value, it follows the parameters in its default. */
    double defaults[ROOM(N_INPUTS)];
    call(model_input_defaults, v, defaults, NULL, NULL);
    for (int i = 0; i < N_INPUTS; i++)
        if (!m->now.input_given[i]) v[INPUTS + i] = defaults[i];
    call(model_guesses, v, v + UNKNOWNS, NULL, NULL);
    memset(v + SWITCHES, 0, N_SWITCHES * sizeof *v);
    bool solved = solve_initial_problem(m);
    m->now.step = 0;
    if (!solved)
        return fail(m, "the initial equations have no solution for %s near its start value and "
                       "within its min and max", m->culprit);
    for (int i = 0; i < N_STATES; i++)
        if (!isfinite(v[STATES + i]))
            return fail(m, "the initial value of %s is not finite", STATE_INFO[i].name);
    return true;
}

static inline bool update_unknowns(Instance *m)
{
    if (m->now.stage == LOOPS_SOLVED) return true;
    if (m->now.phase != RUNNING) {
        if (!initialise(m)) return false;
    } else if (!(m->now.stage == NOTHING ? settle(m, solve_model_loops) : solve_model_loops(m))) {
        return fail(m, "no solution was found for %s", m->culprit);
    }
    m->now.stage = LOOPS_SOLVED;
    return true;
}

static inline bool read_variable(Instance *m, const Reference *variable, double *value)
{
    double *v = m->now.v;
    int slot = m->now.phase == INSTANTIATED && variable->start >= 0 ? variable->start
                                                                    : variable->slot;
    if (slot >= SWITCHES) {
        if (!update_unknowns(m)) return false;
        if (slot >= VALUES && !m->now.values_fresh) {
            call(model_values, v, v + VALUES, NULL, NULL);
            m->now.values_fresh = true;
        }
    } else if (slot >= CALCULATED && m->now.phase != RUNNING) {
        call(model_parameters, v, v + CALCULATED, NULL, NULL);
    }
    *value = v[slot];
    return isfinite(*value) || slot < SWITCHES || fail(m, "%s is not finite", variable->name);
}

static bool refuse_writing(Instance *m, const Reference *variable)
{
    const char *why = "is calculated by the model; set what it depends on instead";
    if (variable->access == STRUCTURAL) why = "was fixed when the model was compiled";
    else if (variable->start >= 0) why = "can be set only before initialisation ends";
    report(m, fmi2Error, "%s %s", variable->name, why);
    return false;
}

static inline bool write_variable(Instance *m, const Reference *variable, double value)
{
    int slot = variable->start;
    if (m->now.phase == RUNNING)
        slot = variable->access == INPUT || variable->access == STATE ? variable->slot : -1;
    if (slot < 0) return refuse_writing(m, variable);
    /* An infinite parameter is a common way to say that there is no limit. */
    if (variable->access == PARAMETER ? isnan(value) : !isfinite(value)) {
        report(m, fmi2Error, "%s was set to %g", variable->name, value);
        return false;
    }
    if (variable->access == INPUT) m->now.input_given[slot - INPUTS] = true;
    if (m->now.v[slot] != value) {
        m->now.v[slot] = value;
        invalidate(m, NOTHING);
    }
    return true;
}
