/* ${title}
 *
 * Written by dfoc ${version}. To change anything but a gain, export again.
 *
 *     static ${p}_controller controller;
 *     ${p}_init(&controller, NULL, NULL);
 *     ...and every ${sample_time} s, with `sample` filled in:
 *     ${p}_step(&controller, &sample, &result);
 *
 * The code is C99. It needs the maths library and IEEE doubles, and has no heap and no global
 * state. It marks missing values by NaN inside, so floating-point traps must be off, and options
 * such as -ffast-math too. Run the self-test on the target, with the options that you will use.
 */
#ifndef ${P}_H
#define ${P}_H

#include <stddef.h>
#include <stdint.h>

#ifndef ${P}_API
#define ${P}_API /* such as __declspec(dllexport) */
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* Names the tuning, with the default gains. `dfoc rig run` names it alike. */
#define ${P}_TUNING_HASH "${hash}"
#define ${P}_SAMPLE_TIME ${sample_time} /* seconds between calls of ${p}_step */

/* Places in the arrays below, each with its name in the scenario and its unit. */
${places}
/* A unit's mode. Only for one that is active does the controller optimise. */
enum { ${modes} };
/* Why it is not active. */
enum { ${reasons} };

/* In the scenario's units, and per second where it says so. Rows follow one another. */
typedef struct {
${gains}
} ${p}_gains;

/* One sample. With all bytes 0, everything is missing and every unit is in automatic. */
typedef struct {
    double readings[${readings}];
    double applied[${inputs}]; /* read-backs: the set-points that are in force */
    unsigned char valid[${readings}]; /* 0 where a reading is missing */
    unsigned char applied_valid[${inputs}]; /* 0 where there is no read-back */
    unsigned char manual[${units}]; /* 1 where the rig does not take a unit's commands */
} ${p}_sample;

/* Until every reading has been valid once, the units wait and the inputs stay where they are. */
typedef struct {
    double inputs[${inputs}]; /* the commands: finite, and within their bounds */
    double prices[${resources}];
    double estimates[${estimates}];
    int64_t modes[${units}];
    int64_t reasons[${units}];
} ${p}_result;

/* All memory, about ${kilobytes} kB. The members are private. There is no pointer among them, so a
 * copy of its bytes is a saved state, for the same code on the same kind of machine. */
typedef struct {
    ${p}_gains gains;
    ${p}_sample sample;
    ${p}_result result, last;
    double real[${real}];
    int64_t count[${count}];
    unsigned char flag[${flag}], ready[1], started, failed;
} ${p}_controller;

/* sizeof(${p}_controller), for a caller that cannot read this header. */
${P}_API size_t ${p}_size(void);

/* Fill in the gains that were exported. */
${P}_API void ${p}_default_gains(${p}_gains *gains);

/* Begin afresh. `gains` may be NULL for the defaults. `inputs` says where the actuators stand, or
 * is NULL for the scenario's start values. Returns 0, or 1 if a gain is not finite, or negative
 * where a scenario's may not be, or if an input is outside its bounds. */
${P}_API int ${p}_init(${p}_controller *s, const ${p}_gains *gains, const double *inputs);

/* Take one sample. Returns 0, or 1 where Python would raise an error, as after a failed init.
 * From then on `result` stays as it last was, until the next init. */
${P}_API int ${p}_step(${p}_controller *s, const ${p}_sample *sample, ${p}_result *result);

#ifdef __cplusplus
}
#endif

#endif
