/* The co-simulation interface, and the optional functions that this FMU does not offer. */

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real span, fmi2Boolean no_rollback)
{
    Instance *m = c;
    if (!is_running(m, __func__)) return fmi2Error;
    if (!(span >= 0) || !isfinite(time + span))
        return report(m, fmi2Error, "cannot step by %g s from t = %g s", span, time);
    if (USES_TIME && time != m->now.v[TIME]) invalidate(m, NOTHING);
    m->now.v[TIME] = time;
    if (!update_unknowns(m) || !assertions_hold(m)) return fmi2Error;

    const char *failure = N_STATES ? integrate(m, span, m->now.tolerance, true) : NULL;
    invalidate(m, failure || N_STATES == 0 || HAS_EVENTS ? NOTHING : LOOPS_SOLVED);
    /* An empty reason means that an assertion has spoken already. */
    if (failure) return status(*failure && fail(m, failure, m->culprit));
    m->now.v[TIME] = time + span;
    return status(N_STATES > 0 || (update_unknowns(m) && assertions_hold(m)));
}

fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Real *value)
{
    *value = ((Instance *)c)->now.v[TIME];
    return kind == fmi2LastSuccessfulTime ? fmi2OK : fmi2Discard;
}

fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value)
{
    *value = fmi2False;
    return kind == fmi2Terminated ? fmi2OK : fmi2Discard;
}

#define NOT_OFFERED(function, ...)                                                                \
    fmi2Status function(fmi2Component c, __VA_ARGS__)                                             \
    {                                                                                             \
        return report(c, fmi2Error, #function " is not offered by this FMU");                     \
    }

NOT_OFFERED(fmi2GetStatus, const fmi2StatusKind kind, fmi2Status *value)
NOT_OFFERED(fmi2GetIntegerStatus, const fmi2StatusKind kind, fmi2Integer *value)
NOT_OFFERED(fmi2GetStringStatus, const fmi2StatusKind kind, fmi2String *value)
NOT_OFFERED(fmi2SetRealInputDerivatives, const fmi2ValueReference references[], size_t n,
            const fmi2Integer orders[], const fmi2Real values[])
NOT_OFFERED(fmi2GetRealOutputDerivatives, const fmi2ValueReference references[], size_t n,
            const fmi2Integer orders[], fmi2Real values[])

fmi2Status fmi2CancelStep(fmi2Component c) { return report(c, fmi2Error, "no step is pending"); }

fmi2Status fmi2GetString(fmi2Component c, const fmi2ValueReference references[], size_t n,
                         fmi2String values[])
{
    return status(has_size(c, n, 0));
}

fmi2Status fmi2SetString(fmi2Component c, const fmi2ValueReference references[], size_t n,
                         const fmi2String values[])
{
    return status(has_size(c, n, 0));
}
