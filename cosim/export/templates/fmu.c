/* FMI 2 co-simulation around ${p}.c. Written by dfoc ${version}.
 *
 * To link several FMUs into one program, define FMI2_FUNCTION_PREFIX as ${p}_.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "fmi2Functions.h"

#define ${P}_API FMI2_Export
#include "${p}.c"

/* Value references of the reals, then of the Booleans, then of the integers. */
enum {
    READINGS = 0,
    INPUTS = READINGS + ${P}_READINGS,
    PRICES = INPUTS + ${P}_INPUTS,
    ESTIMATES = PRICES + ${P}_RESOURCES,
    APPLIED = ESTIMATES + ${P}_ESTIMATES,
    START = APPLIED + ${P}_INPUTS,
    GAINS = START + ${P}_INPUTS,
    N_REALS = GAINS + ${gain_count}
};
enum { APPLIED_VALID = ${P}_READINGS, MANUAL = APPLIED_VALID + ${P}_INPUTS };
enum { N_BOOLEANS = MANUAL + ${P}_UNITS, N_INTEGERS = 2 * ${P}_UNITS };

typedef struct {
    ${p}_controller controller;
    ${p}_sample sample;
    ${p}_result result;
    double start[${P}_INPUTS], gains[sizeof(${p}_gains) / sizeof(double)];
    unsigned char valid[${readings}], given[${readings}], running;
} State;

typedef struct {
    State now;
    fmi2CallbackFunctions calls;
    char name[];
} Instance;

static fmi2Status refuse(const Instance *m, const char *why)
{
    if (m->calls.logger)
        m->calls.logger(m->calls.componentEnvironment, m->name, fmi2Error, "logStatusError", "%s", why);
    return fmi2Error;
}

static double *real_at(State *s, fmi2ValueReference at)
{
    const int i = at < N_REALS ? (int)at : -1;
    if (i < 0) return NULL;
    if (i < INPUTS) return &s->sample.readings[i];
    if (i < PRICES) return s->running ? &s->result.inputs[i - INPUTS] : &s->start[i - INPUTS];
    if (i < ESTIMATES) return &s->result.prices[i - PRICES];
    if (i < APPLIED) return s->result.estimates + (i - ESTIMATES);
    if (i < START) return &s->sample.applied[i - APPLIED];
    return i < GAINS ? &s->start[i - START] : &s->gains[i - GAINS];
}

static unsigned char *boolean_at(State *s, fmi2ValueReference at)
{
    const int i = at < N_BOOLEANS ? (int)at : -1;
    if (i < 0) return NULL;
    if (i < APPLIED_VALID) return &s->valid[i];
    return i < MANUAL ? &s->sample.applied_valid[i - APPLIED_VALID] : &s->sample.manual[i - MANUAL];
}

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }

const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Status fmi2Reset(fmi2Component c)
{
    State *s = &((Instance *)c)->now;
    memset(s, 0, sizeof *s);
    memset(s->valid, 1, sizeof s->valid);
    memcpy(s->start, ${p}_start, sizeof s->start);
    memcpy(s->gains, &${p}_exported, sizeof s->gains);
    return fmi2OK;
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *calls, fmi2Boolean visible,
                              fmi2Boolean logging)
{
    (void)resources, (void)visible, (void)logging;
    if (!name || !guid || !calls || !calls->allocateMemory || !calls->freeMemory) return NULL;
    Instance *m = calls->allocateMemory(1, sizeof *m + strlen(name) + 1);
    if (!m) return NULL;
    memcpy(&m->calls, calls, sizeof *calls);
    memcpy(m->name, name, strlen(name) + 1);
    if (type != fmi2CoSimulation || strcmp(guid, "${guid}")) {
        refuse(m, "this binary is for co-simulation, with the model description that it came with");
        calls->freeMemory(m);
        return NULL;
    }
    fmi2Reset(m);
    return m;
}

void fmi2FreeInstance(fmi2Component c)
{
    if (c) ((Instance *)c)->calls.freeMemory(c);
}

fmi2Status fmi2ExitInitializationMode(fmi2Component c)
{
    State *s = &((Instance *)c)->now;
    ${p}_gains gains;
    memcpy(&gains, s->gains, sizeof gains);
    if (${p}_init(&s->controller, &gains, s->start))
        return refuse(c, "a gain is negative or not finite, or a start is outside its bounds");
    memcpy(s->result.inputs, s->start, sizeof s->start);
    s->running = 1;
    return fmi2OK;
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean no_rollback)
{
    State *s = &((Instance *)c)->now;
    (void)time, (void)no_rollback;
    if (!s->running) return refuse(c, "initialise the controller before its first step");
    if (!(fabs(step - ${P}_SAMPLE_TIME) <= 1e-6 * ${P}_SAMPLE_TIME))
        return refuse(c, "the communication step must be the sample time, ${sample_time} s");
    /* A reading that was never set is missing, and not its start value of 0. */
    for (int i = 0; i < ${P}_READINGS; i++) s->sample.valid[i] = s->valid[i] && s->given[i];
    if (${p}_step(&s->controller, &s->sample, &s->result)) return refuse(c, "the controller failed");
    return fmi2OK;
}

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference at[], size_t n, fmi2Real values[])
{
    for (size_t k = 0; k < n; k++) {
        const double *place = real_at(&((Instance *)c)->now, at[k]);
        if (!place) return refuse(c, "there is no such real variable");
        values[k] = *place;
    }
    return fmi2OK;
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference at[], size_t n,
                       const fmi2Real values[])
{
    State *s = &((Instance *)c)->now;
    for (size_t k = 0; k < n; k++) {
        double *place = real_at(s, at[k]);
        if (!place || (at[k] >= INPUTS && at[k] < APPLIED))
            return refuse(c, "only readings and parameters can be set");
        if (s->running && at[k] >= START)
            return refuse(c, "gains and start values can be set only before initialisation ends");
        if ((int)at[k] < INPUTS) s->given[at[k]] = 1;
        *place = values[k];
    }
    return fmi2OK;
}

fmi2Status fmi2GetBoolean(fmi2Component c, const fmi2ValueReference at[], size_t n,
                          fmi2Boolean values[])
{
    for (size_t k = 0; k < n; k++) {
        const unsigned char *place = boolean_at(&((Instance *)c)->now, at[k]);
        if (!place) return refuse(c, "there is no such Boolean variable");
        values[k] = *place;
    }
    return fmi2OK;
}

fmi2Status fmi2SetBoolean(fmi2Component c, const fmi2ValueReference at[], size_t n,
                          const fmi2Boolean values[])
{
    for (size_t k = 0; k < n; k++) {
        unsigned char *place = boolean_at(&((Instance *)c)->now, at[k]);
        if (!place) return refuse(c, "there is no such Boolean variable");
        *place = values[k] != 0;
    }
    return fmi2OK;
}

fmi2Status fmi2GetInteger(fmi2Component c, const fmi2ValueReference at[], size_t n,
                          fmi2Integer values[])
{
    const ${p}_result *result = &((Instance *)c)->now.result;
    for (size_t k = 0; k < n; k++) {
        if (at[k] >= N_INTEGERS) return refuse(c, "there is no such integer variable");
        const int64_t *row = at[k] < ${P}_UNITS ? result->modes : result->reasons;
        values[k] = (fmi2Integer)row[at[k] % ${P}_UNITS];
    }
    return fmi2OK;
}

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state)
{
    Instance *m = c;
    if (!*state) *state = m->calls.allocateMemory(1, sizeof m->now);
    if (!*state) return refuse(m, "there is no memory left");
    memcpy(*state, &m->now, sizeof m->now);
    return fmi2OK;
}

fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state)
{
    if (!state) return refuse(c, "there is no such state");
    memcpy(&((Instance *)c)->now, state, sizeof(State));
    return fmi2OK;
}

fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *state)
{
    if (state && *state) ((Instance *)c)->calls.freeMemory(*state);
    if (state) *state = NULL;
    return fmi2OK;
}

/* The rest has nothing to do, or is not offered. */
${idle}
