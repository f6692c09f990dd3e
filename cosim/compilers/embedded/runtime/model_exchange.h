/* The model-exchange interface. Switches hold between events, unless an input changes. */

fmi2Status fmi2EnterEventMode(fmi2Component c) { return fmi2OK; }
fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c) { return fmi2OK; }

static void note_sound_point(Instance *m)
{
    m->now.sound_time = m->now.v[TIME];
    memcpy(m->now.sound_states, m->now.v + STATES, N_STATES * sizeof(double));
}

static bool is_in_domain(Instance *m)
{
    double rates[ROOM(N_STATES)];
    if (m->now.stage != LOOPS_SOLVED && !solve_model_loops(m)) return false;
    call(model_rates, m->now.v, rates, NULL, NULL);
    return all_finite(rates, N_STATES);
}

/* A solver may accept a step that ends, within its tolerance, outside the model's domain, as just
 * below an empty tank. No shorter step helps from there, so take that step again with the FMU's own
 * solver, and keep the result if it is as near as the tolerance explains. */
static bool retake_step(Instance *m)
{
    double *v = m->now.v, theirs[UNKNOWNS + N_UNKNOWNS];
    const double span = v[TIME] - m->now.sound_time;
    memcpy(theirs, v, sizeof theirs);
    v[TIME] = m->now.sound_time;
    memcpy(v + STATES, m->now.sound_states, N_STATES * sizeof *v);
    bool near = span > 0 && solve_model_loops(m) && !integrate(m, span, m->now.tolerance, false);
    for (int i = STATES; near && i < STATES + N_STATES; i++) {
        double scale = STATE_INFO[i - STATES].nominal + fabs(v[i]);
        near = fabs(v[i] - theirs[i]) <= 100 * m->now.tolerance * scale;
    }
    if (!near) memcpy(v, theirs, sizeof theirs);
    v[TIME] = theirs[TIME];
    invalidate(m, SWITCHES_SET);
    return near;
}

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *event)
{
    Instance *m = c;
    memset(event, 0, sizeof *event);
    event->valuesOfContinuousStatesChanged = m->now.states_moved;
    m->now.states_moved = false;
    note_sound_point(m);
    invalidate(m, NOTHING);
    return status(is_running(m, __func__) && update_unknowns(m) && assertions_hold(m));
}

fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean no_rollback,
                                       fmi2Boolean *event, fmi2Boolean *terminate)
{
    Instance *m = c;
    *event = *terminate = fmi2False;
    m->now.states_moved = N_STATES > 0 && !is_in_domain(m) && retake_step(m);
    if (!update_unknowns(m)) return fmi2Error;
    note_sound_point(m);
    *event = m->now.states_moved || switches_differ(m->now.v, false);
    return status(*event || assertions_hold(m));
}

fmi2Status fmi2SetTime(fmi2Component c, fmi2Real time)
{
    Instance *m = c;
    if (USES_TIME && time != m->now.v[TIME]) invalidate(m, SWITCHES_SET);
    m->now.v[TIME] = time;
    return fmi2OK;
}

fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t n)
{
    Instance *m = c;
    if (!is_running(m, __func__) || !has_size(m, n, N_STATES)) return fmi2Error;
    for (int i = 0; i < N_STATES; i++) m->now.v[STATES + i] = x[i];
    invalidate(m, SWITCHES_SET);
    return fmi2OK;
}

fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real x[], size_t n)
{
    Instance *m = c;
    if (!has_size(m, n, N_STATES)) return fmi2Error;
    if (m->now.phase != RUNNING && !update_unknowns(m)) return fmi2Error;
    for (int i = 0; i < N_STATES; i++) x[i] = m->now.v[STATES + i];
    return fmi2OK;
}

fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real nominals[], size_t n)
{
    if (!has_size(c, n, N_STATES)) return fmi2Error;
    for (int i = 0; i < N_STATES; i++) nominals[i] = STATE_INFO[i].nominal;
    return fmi2OK;
}

static bool get_derivatives(Instance *m, double *rates)
{
    if (!m->now.values_fresh) call(model_rates, m->now.v, rates, NULL, NULL);
    for (int i = 0; i < N_STATES; i++) {
        if (m->now.values_fresh) rates[i] = m->now.v[RATE_SLOTS[i]];
        if (!isfinite(rates[i]))
            return fail(m, "the derivative of %s is not finite", STATE_INFO[i].name);
    }
    return true;
}

static bool get_indicators(Instance *m, double *indicators)
{
    call(model_switches, m->now.v, NULL, indicators, NULL);
    return all_finite(indicators, N_SWITCHES) || fail(m, "a condition is not finite", NULL);
}

/* A solver's trial point may lie outside the model's domain. Discard asks it for a shorter step. */
static fmi2Status try_point(Instance *m, bool get(Instance *, double *), double *values)
{
    const bool is_trial = m->trial = m->now.phase == RUNNING;
    const bool succeeded = update_unknowns(m) && get(m, values);
    m->trial = false;
    return succeeded ? fmi2OK : is_trial ? fmi2Discard : fmi2Error;
}

fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real rates[], size_t n)
{
    return has_size(c, n, N_STATES) ? try_point(c, get_derivatives, rates) : fmi2Error;
}

fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real indicators[], size_t n)
{
    return has_size(c, n, N_SWITCHES) ? try_point(c, get_indicators, indicators) : fmi2Error;
}
