/* ${title}
 *
 * Traced by dfoc ${version} from its Python source. Each function is named after the Python
 * function that it follows, and each loop runs over units, inputs or states. See ${p}.h.
 */
#include "${p}.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "Missing values are marked by NaN. Compile without -ffast-math and -ffinite-math-only."
#endif

${definitions}
static const ${p}_gains ${p}_exported = ${defaults};
static const double ${p}_start[] = ${start_inputs};
static const double ${p}_lower[] = ${lower};
static const double ${p}_upper[] = ${upper};

size_t ${p}_size(void) { return sizeof(${p}_controller); }

void ${p}_default_gains(${p}_gains *gains) { *gains = ${p}_exported; }

int ${p}_init(${p}_controller *s, const ${p}_gains *gains, const double *inputs)
{
    memset(s, 0, sizeof *s);
    s->gains = gains ? *gains : ${p}_exported;
    for (int i = 0; i < ${P}_INPUTS; i++) {
        const double given = inputs ? inputs[i] : ${p}_start[i];
        const int sound = isfinite(given) && ${p}_lower[i] <= given && given <= ${p}_upper[i];
        s->result.inputs[i] = sound ? given : ${p}_start[i];
        if (!sound) s->failed = 1;
    }
    s->last = s->result;
    ${check}(s);
    return s->failed;
}

int ${p}_step(${p}_controller *s, const ${p}_sample *sample, ${p}_result *result)
{
    if (!s->failed) {
        s->sample = *sample;
        if (s->started) {
            ${step}(s);
        } else {
            ${gather}(s);
            s->started = s->ready[0];
            if (s->started) ${start}(s);
        }
    }
    if (!s->failed) s->last = s->result;
    *result = s->last;
    return s->failed;
}
