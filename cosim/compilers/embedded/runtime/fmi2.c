/* FMI 2.0 for model exchange and co-simulation, around the equations in the generated model.h. */

#include "instance.h"

#include "algebra.h"
#include "integrator.h"
#include "evaluation.h"

static inline fmi2Status status(bool ok) { return ok ? fmi2OK : fmi2Error; }

static inline bool is_running(Instance *m, const char *function)
{
    return m->now.phase == RUNNING || !report(m, fmi2Error, "%s precedes initialisation", function);
}

static inline bool has_size(Instance *m, size_t given, size_t size)
{
    return given == size || !report(m, fmi2Error, "%d values were expected", (int)size);
}

static inline const Reference *find(Instance *m, fmi2ValueReference reference, Type type)
{
    if (reference < N_REFERENCES && REFERENCES[reference].type == type)
        return REFERENCES + reference;
    report(m, fmi2Error, "no variable of that type has the value reference %u", reference);
    return NULL;
}

/* Life cycle */

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }
const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean visible,
                              fmi2Boolean logging)
{
    Instance *m = name && guid && callbacks ? calloc(1, sizeof *m + strlen(name) + 1) : NULL;
    if (!m) return NULL;
    strcpy(m->name, name);
    m->logger = callbacks->logger;
    m->environment = callbacks->componentEnvironment;
    if (strcmp(guid, GUID) != 0) {
        report(m, fmi2Error, "the model description belongs to another binary");
        free(m);
        return NULL;
    }
    fmi2Reset(m);
    return m;
}

void fmi2FreeInstance(fmi2Component c)
{
    if (c) free(((Instance *)c)->jacobian);
    free(c);
}

fmi2Status fmi2Reset(fmi2Component c)
{
    Instance *m = c;
    memset(&m->now, 0, sizeof m->now);
    memcpy(m->now.v, DEFAULTS, CALCULATED * sizeof *DEFAULTS);
    m->now.tolerance = TOLERANCE;
    invalidate(m, NOTHING);
    return fmi2OK;
}

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance,
                               fmi2Real start, fmi2Boolean has_stop, fmi2Real stop)
{
    Instance *m = c;
    /* Below this floor, rounding swamps the error estimate. */
    if (has_tolerance && tolerance > 0) m->now.tolerance = larger(tolerance, 1e-13);
    m->now.v[TIME] = start;
    invalidate(m, NOTHING);
    return fmi2OK;
}

fmi2Status fmi2EnterInitializationMode(fmi2Component c)
{
    ((Instance *)c)->now.phase = INITIALISING;
    return fmi2OK;
}

fmi2Status fmi2ExitInitializationMode(fmi2Component c)
{
    Instance *m = c;
    if (!update_unknowns(m) || !assertions_hold(m)) return fmi2Error;
    m->now.phase = RUNNING;
    return fmi2OK;
}

fmi2Status fmi2Terminate(fmi2Component c) { return fmi2OK; }

/* Only warnings and errors are logged, and those always. */
fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t n, const fmi2String kinds[])
{
    return fmi2OK;
}

/* Variables */

#define ACCESSORS(Name, TYPE, WRITTEN)                                                            \
    fmi2Status fmi2Get##Name(fmi2Component c, const fmi2ValueReference references[], size_t n,    \
                             fmi2##Name values[])                                                 \
    {                                                                                             \
        for (size_t i = 0; i < n; i++) {                                                          \
            const Reference *variable = find(c, references[i], TYPE);                             \
            double value;                                                                         \
            if (!variable || !read_variable(c, variable, &value)) return fmi2Error;               \
            values[i] = (fmi2##Name)(TYPE == REAL ? value : round(value));                        \
        }                                                                                         \
        return fmi2OK;                                                                            \
    }                                                                                             \
    fmi2Status fmi2Set##Name(fmi2Component c, const fmi2ValueReference references[], size_t n,    \
                             const fmi2##Name values[])                                           \
    {                                                                                             \
        for (size_t i = 0; i < n; i++) {                                                          \
            const Reference *variable = find(c, references[i], TYPE);                             \
            if (!variable || !write_variable(c, variable, WRITTEN)) return fmi2Error;             \
        }                                                                                         \
        return fmi2OK;                                                                            \
    }

ACCESSORS(Real, REAL, values[i])
ACCESSORS(Integer, INTEGER, values[i])
ACCESSORS(Boolean, BOOLEAN, values[i] != fmi2False)

/* Saving and restoring */

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state)
{
    if (!*state && !(*state = malloc(sizeof(Snapshot)))) return fmi2Error;
    memcpy(*state, &((Instance *)c)->now, sizeof(Snapshot));
    return fmi2OK;
}

fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state)
{
    Instance *m = c;
    if (!state) return report(m, fmi2Error, "there is no saved state to restore");
    memcpy(&m->now, state, sizeof(Snapshot));
    m->jacobian_fresh = false;
    return fmi2OK;
}

fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *state)
{
    free(*state);
    *state = NULL;
    return fmi2OK;
}

fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate state, size_t *size)
{
    *size = sizeof(Snapshot);
    return fmi2OK;
}

fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[], size_t size)
{
    if (!has_size(c, size, sizeof(Snapshot))) return fmi2Error;
    memcpy(bytes, state, size);
    return fmi2OK;
}

fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size,
                                   fmi2FMUstate *state)
{
    if (!has_size(c, size, sizeof(Snapshot)) || !(*state = malloc(size))) return fmi2Error;
    memcpy(*state, bytes, size);
    return fmi2OK;
}

#include "derivatives.h"
#include "model_exchange.h"
#include "co_simulation.h"
