/* The FMI 2 functions of the tiny FMUs. */
typedef void Logger(void *, const char *, int, const char *, const char *, ...);
typedef struct { int again, terminate, nominals, states, is_timed; double time; } EventInfo;
typedef const unsigned *References;

static int say(Model *m, int status, const char *format, double number) {
    if (!status) write_diary(m, m->logs ? "chattered" : "kept quiet");
    if (m->logs) ((Logger *)m->logger)(NULL, "some name", status, "", format, number);
    return status;
}

API void *fmi2Instantiate(const char *name, int type, const char *guid, const char *uri,
                           void (**callbacks)(void), int visible, int logs) {
    uri += strlen(uri[9] == ':' ? "file:///" : "file://"); /* like many, it leaves %20 as it is */
    return instantiate(name, uri, type == 0, logs, callbacks[0]);
}

API void fmi2FreeInstance(Model *m) { free_instance(m); }
API int fmi2Reset(Model *m) { return reset(m); }
API int fmi2Terminate(Model *m) { return terminate(m); }
API int fmi2SetDebugLogging(Model *m, int on, size_t n, char **names) {
    return set_logs(m, on, n);
}


API int fmi2SetupExperiment(Model *m, int has_tolerance, double tolerance, double start,
                            int has_stop, double stop) {
    return set_up(m, start, has_stop, stop);
}

API int fmi2EnterInitializationMode(Model *m) { return enter(m, INSTANTIATED, INITIALISING); }
API int fmi2ExitInitializationMode(Model *m) { return exit_initialisation(m); }
API int fmi2GetReal(Model *m, References references, size_t n, double *values) { GET_VALUES; }
API int fmi2SetReal(Model *m, References references, size_t n, double *values) { SET_VALUES; }
API int fmi2GetInteger(Model *m, References references, size_t n, int *values) { GET_VALUES; }
API int fmi2SetInteger(Model *m, References references, size_t n, int *values) { SET_VALUES; }
API int fmi2GetBoolean(Model *m, References references, size_t n, int *values) { GET_VALUES; }
API int fmi2SetBoolean(Model *m, References references, size_t n, int *values) { SET_VALUES; }
API int fmi2SetString(Model *m, References references, size_t n, char **texts) {
    return set_text(m, texts[0]);
}

API int fmi2GetString(Model *m, References references, size_t n, char **texts) {
    return texts[0] = m->text, OK;
}

API int fmi2DoStep(Model *m, double time, double step, int no_rollback) {
    return do_step(m, time, step);
}

API int fmi2GetBooleanStatus(Model *m, int kind, int *ends) { return *ends = wants_to_stop(m), OK; }
API int fmi2GetRealStatus(Model *m, int kind, double *reached) { return *reached = m->time, OK; }

API int fmi2EnterEventMode(Model *m) { return enter(m, CONTINUOUS, EVENT); }
API int fmi2EnterContinuousTimeMode(Model *m) { return enter(m, EVENT, CONTINUOUS); }

API int fmi2NewDiscreteStates(Model *m, EventInfo *info) {
    REQUIRE(EVENT);
    bool again = update(m);
    *info = (EventInfo){again, false, false, true, isfinite(next_event(m)), next_event(m)};
    return OK;
}

API int fmi2CompletedIntegratorStep(Model *m, int no_rollback, int *event, int *terminate) {
    REQUIRE(CONTINUOUS);
    return *event = wants_event(m), *terminate = wants_to_stop(m), OK;
}

API int fmi2SetTime(Model *m, double time) { return set_time(m, time); }
API int fmi2SetContinuousStates(Model *m, double *x, size_t n) { return set_states(m, x, n); }
API int fmi2GetEventIndicators(Model *m, double *z, size_t n) { return get_indicators(m, z); }
API int fmi2GetNominalsOfContinuousStates(Model *m, double *x, size_t n) {
    return get_nominals(x, n);
}

API int fmi2GetContinuousStates(Model *m, double *x, size_t n) {
    return get_vector(m, FIRST_STATE, x, n);
}

API int fmi2GetDerivatives(Model *m, double *dx, size_t n) {
    return get_vector(m, FIRST_STATE + STATES, dx, n);
}

API int fmi2GetDirectionalDerivative(Model *m, References unknowns, size_t n_unknowns,
                                     References knowns, size_t n, double *seed, double *change) {
    return differentiate(m, unknowns, n_unknowns, knowns, n, seed, change);
}
