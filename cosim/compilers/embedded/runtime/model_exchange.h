/* The model-exchange interface. Switches hold between events, unless an input changes. */

fmi2Status fmi2EnterEventMode(fmi2Component c) { return fmi2OK; }
fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c) { return fmi2OK; }

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *event)
{
    memset(event, 0, sizeof *event);
    invalidate(c, NOTHING);
    return status(is_running(c, __func__) && update_unknowns(c) && assertions_hold(c));
}

fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean no_rollback,
                                       fmi2Boolean *event, fmi2Boolean *terminate)
{
    Instance *m = c;
    *event = *terminate = fmi2False;
    if (!update_unknowns(m)) return fmi2Error;
    *event = switches_differ(m->now.v, false);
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

fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real rates[], size_t n)
{
    Instance *m = c;
    if (!has_size(m, n, N_STATES) || !update_unknowns(m)) return fmi2Error;
    call(model_rates, m->now.v, rates, NULL, NULL);
    for (int i = 0; i < N_STATES; i++)
        if (!isfinite(rates[i]))
            return status(fail(m, "the derivative of %s is not finite", STATE_INFO[i].name));
    return fmi2OK;
}

fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real indicators[], size_t n)
{
    Instance *m = c;
    if (!has_size(m, n, N_SWITCHES) || !update_unknowns(m)) return fmi2Error;
    call(model_switches, m->now.v, NULL, indicators, NULL);
    return status(all_finite(indicators, n) || fail(m, "a condition is not finite", NULL));
}
