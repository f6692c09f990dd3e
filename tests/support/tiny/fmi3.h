/* The FMI 3 functions of the tiny FMUs. */
typedef void Logger(void *, int, const char *, const char *);
typedef const unsigned *References;
typedef double Float64;
typedef float Float32;
typedef uint8_t UInt8;
typedef int32_t Int32;
typedef int64_t Int64;
typedef bool Boolean;

static int say(Model *m, int status, const char *format, double number) {
    char message[100];
    snprintf(message, sizeof message, format, number);
    if (m->logs) ((Logger *)m->logger)(NULL, status, "", message);
    return status;
}

API void *fmi3InstantiateModelExchange(const char *name, const char *token, const char *resources,
                                       bool visible, bool logs, void *context, void (*log)(void)) {
    return instantiate(name, resources, true, logs, log);
}

API void *fmi3InstantiateCoSimulation(const char *name, const char *token, const char *resources,
                                      bool visible, bool logs, bool events, bool early,
                                      References wanted, size_t n, void *context,
                                      void (*log)(void), void *intermediate_update) {
    return instantiate(name, resources, false, logs, log);
}

API void fmi3FreeInstance(Model *m) { free_instance(m); }
API int fmi3Reset(Model *m) { return reset(m); }
API int fmi3Terminate(Model *m) { return terminate(m); }
API int fmi3SetDebugLogging(Model *m, bool on, size_t n, char **names) {
    return set_logs(m, on, n);
}


API int fmi3EnterInitializationMode(Model *m, bool has_tolerance, double tolerance, double start,
                                    bool has_stop, double stop) {
    TRY(set_up(m, start, has_stop, stop));
    return enter(m, INSTANTIATED, INITIALISING);
}

API int fmi3ExitInitializationMode(Model *m) { return exit_initialisation(m); }

static bool is_miscounted(References references, size_t n, size_t count) {
    EACH_VALUE(count--);
    return count != 0;
}

#define ACCESSOR(name, Type, body)                                                      \
    API int name(Model *m, References references, size_t n, Type *values, size_t count) { \
        if (is_miscounted(references, n, count)) return fail(m, "%g values", count);    \
        body;                                                                           \
    }
#define ACCESSORS(Type) \
    ACCESSOR(fmi3Get##Type, Type, GET_VALUES) ACCESSOR(fmi3Set##Type, Type, SET_VALUES)
TYPES(ACCESSORS)

API int fmi3SetString(Model *m, References references, size_t n, char **texts, size_t count) {
    return set_text(m, texts[0]);
}

API int fmi3GetString(Model *m, References references, size_t n, char **texts, size_t count) {
    return texts[0] = m->text, OK;
}

API int fmi3DoStep(Model *m, double time, double step, bool no_rollback, bool *event,
                   bool *terminate, bool *early, double *reached) {
    int status = do_step(m, time, step);
    return *event = *early = false, *terminate = wants_to_stop(m), *reached = m->time, status;
}

API int fmi3EnterEventMode(Model *m) { return enter(m, CONTINUOUS, EVENT); }
API int fmi3EnterContinuousTimeMode(Model *m) { return enter(m, EVENT, CONTINUOUS); }

API int fmi3UpdateDiscreteStates(Model *m, bool *again, bool *terminate, bool *nominals,
                                 bool *states, bool *is_timed, double *time) {
    REQUIRE(EVENT);
    *again = update(m), *terminate = *nominals = false, *states = true;
    return *time = next_event(m), *is_timed = isfinite(*time), OK;
}

API int fmi3CompletedIntegratorStep(Model *m, bool no_rollback, bool *event, bool *terminate) {
    REQUIRE(CONTINUOUS);
    return *event = wants_event(m), *terminate = wants_to_stop(m), OK;
}

API int fmi3SetTime(Model *m, double time) { return set_time(m, time); }
API int fmi3SetContinuousStates(Model *m, double *x, size_t n) { return set_states(m, x, n); }
API int fmi3GetEventIndicators(Model *m, double *z, size_t n) { return get_indicators(m, z); }
API int fmi3GetNominalsOfContinuousStates(Model *m, double *x, size_t n) {
    return get_nominals(x, n);
}

API int fmi3GetContinuousStates(Model *m, double *x, size_t n) {
    return get_vector(m, FIRST_STATE, x, n);
}

API int fmi3GetContinuousStateDerivatives(Model *m, double *dx, size_t n) {
    return get_vector(m, FIRST_STATE + STATES, dx, n);
}

API int fmi3GetDirectionalDerivative(Model *m, References unknowns, size_t n_unknowns,
                                     References knowns, size_t n, double *seed, size_t n_seed,
                                     double *change, size_t n_change) {
    if (is_miscounted(knowns, n, n_seed) || is_miscounted(unknowns, n_unknowns, n_change))
        return fail(m, "a seed of %g values", n_seed);
    return differentiate(m, unknowns, n_unknowns, knowns, n, seed, change);
}
