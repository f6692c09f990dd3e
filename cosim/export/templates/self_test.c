/* Replays ${samples} samples of a simulated run with faults, and compares with what Python gave.
 *
 *     cc -std=c99 -O2 ${p}.c ${p}_self_test.c -lm -o self_test && ./self_test
 *
 * On a target without main or printf, define ${P}_NO_MAIN and call ${p}_self_test.
 */
#include "${p}.h"

#include <math.h>

static const ${p}_sample ${p}_samples[] = {
${given}
};

static const ${p}_result ${p}_expected[] = {
${expected}
};

/* The largest size of each result over the run, or 1 if that is more. */
static const ${p}_result ${p}_sizes = ${sizes};

static double ${p}_worst(double worst, const double *a, const double *b, const double *size, int n)
{
    for (int i = 0; i < n; i++) {
        const double error = fabs(a[i] - b[i]) / size[i];
        if (!(error <= worst)) worst = isnan(error) ? HUGE_VAL : error;
    }
    return worst;
}

/* Returns the largest relative difference, which must not exceed ${tolerance}. It overwrites `s`. */
double ${p}_self_test(${p}_controller *s, ${p}_result *found);

double ${p}_self_test(${p}_controller *s, ${p}_result *found)
{
    const ${p}_result *size = &${p}_sizes;
    double worst = 0;
    if (${p}_init(s, NULL, NULL)) return HUGE_VAL;
    for (int k = 0; k < ${samples}; k++) {
        const ${p}_result *due = &${p}_expected[k];
        if (${p}_step(s, &${p}_samples[k], found)) return HUGE_VAL;
        for (int i = 0; i < ${P}_UNITS; i++)
            if (found->modes[i] != due->modes[i] || found->reasons[i] != due->reasons[i])
                return HUGE_VAL;
        worst = ${p}_worst(worst, found->inputs, due->inputs, size->inputs, ${P}_INPUTS);
        worst = ${p}_worst(worst, found->prices, due->prices, size->prices, ${P}_RESOURCES);
        worst = ${p}_worst(worst, found->estimates, due->estimates, size->estimates, ${P}_ESTIMATES);
    }
    return worst;
}

#ifndef ${P}_NO_MAIN
#include <stdio.h>

int main(void)
{
    static ${p}_controller controller;
    static ${p}_result result;
    const double worst = ${p}_self_test(&controller, &result);
    const int passed = worst <= ${tolerance};
    printf("%s: tuning %s differs by %.1e over ${samples} samples\n", passed ? "passed" : "FAILED",
           ${P}_TUNING_HASH, worst);
    return !passed;
}
#endif
