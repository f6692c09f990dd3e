/* RODAS with the exact Jacobian, and with event location.
 *
 * A one-step method suits co-simulation: inputs jump at every call, so a multistep method would
 * restart each time, and an instance need remember nothing but a step size.
 */

#include "rodas.h"

enum { N = ROOM(N_STATES), MOST_STEPS = 2000000, EVENT_PROBES = 8, MOST_CHATTER = 100 };

/* The point that a step starts from, the model's linearisation there, and scratch space. */
typedef struct {
    double t, x[N], rates[N], drift[N], jacobian[ROOM(N_RATE_ENTRIES)];
    double tolerance, lu[N * N], k[STAGES][N];
    int pivots[N];
} Stepper;

static bool linearise(Instance *m, Stepper *s)
{
    s->t = m->now.v[TIME];
    memcpy(s->x, m->now.v + STATES, N_STATES * sizeof *s->x);
    call(model_linearisation, m->now.v, s->rates, s->jacobian, s->drift);
    /* An infinite slope at one point, as of a root at zero, is left to the error control. */
    for (int i = 0; i < N_RATE_ENTRIES; i++)
        if (!isfinite(s->jacobian[i])) s->jacobian[i] = 0;
    for (int i = 0; i < N_STATES; i++) {
        if (!isfinite(s->drift[i])) s->drift[i] = 0;
        m->culprit = STATE_INFO[i].name;
        if (!isfinite(s->rates[i])) return false;
    }
    return true;
}

/* Move the instance to `h` after the stepper's point. Return the error as a share of the
 * tolerance, which is infinite if the step cannot be taken. */
static double try_step(Instance *m, Stepper *s, double h)
{
    double *v = m->now.v, *x = v + STATES, error = 0;
    const double inverse_h = 1 / h;
    memset(s->lu, 0, sizeof s->lu);
    for (int i = 0; i < N_RATE_ENTRIES; i++) s->lu[RATE_ENTRY_AT[i]] = -s->jacobian[i];
    for (int i = 0; i < N_STATES; i++) s->lu[i * N + i] += inverse_h / GAMMA;
    if (!factorise(N_STATES, s->lu, s->pivots)) return INFINITY;

    for (int i = 0; i < N_STATES; i++) s->k[0][i] = s->rates[i] + h * STAGE_DRIFT[0] * s->drift[i];
    back_substitute(N_STATES, s->lu, s->pivots, s->k[0]);
    for (int stage = 1; stage < STAGES; stage++) {
        double *k = s->k[stage], coupling[N];
        for (int i = 0; i < N_STATES; i++) {
            double advance = 0, sum = 0;
            for (int j = 0; j < stage; j++) {
                advance += STAGE_A[stage][j] * s->k[j][i];
                sum += STAGE_C[stage][j] * s->k[j][i];
            }
            x[i] = s->x[i] + advance;
            coupling[i] = sum * inverse_h + h * STAGE_DRIFT[stage] * s->drift[i];
        }
        v[TIME] = s->t + STAGE_TIME[stage] * h;
        if (!solve_model_loops(m)) return INFINITY;
        call(model_rates, v, k, NULL, NULL);
        for (int i = 0; i < N_STATES; i++) k[i] += coupling[i];
        back_substitute(N_STATES, s->lu, s->pivots, k);
    }
    /* The last stage starts from the solution of order 3, and its correction is the error. */
    for (int i = 0; i < N_STATES; i++) {
        x[i] += s->k[STAGES - 1][i];
        if (!isfinite(x[i])) return INFINITY;
        double size = STATE_INFO[i].nominal + larger(fabs(x[i]), fabs(s->x[i]));
        error = larger(error, fabs(s->k[STAGES - 1][i]) / size);
    }
    return solve_model_loops(m) ? error / s->tolerance : INFINITY;
}

static bool switches_after(Instance *m, Stepper *s, double h)
{
    return isfinite(try_step(m, s, h)) && switches_differ(m->now.v, false);
}

/* The instance has just taken a step of `h`. Return a time into it by which a switch wants to
 * move, or 0 with the instance left where it was. */
static double bracket_event(Instance *m, Stepper *s, double h)
{
    double *v = m->now.v, end[ROOM(N_UNKNOWNS)], *x_end = end + STATES - UNKNOWNS;
    memcpy(end, v + UNKNOWNS, N_UNKNOWNS * sizeof *v);
    /* A condition may come and go within the step, so probe along a parabola through it. */
    for (int probe = 1; probe < EVENT_PROBES; probe++) {
        double share = (double)probe / EVENT_PROBES;
        v[TIME] = s->t + share * h;
        for (int i = 0; i < N_STATES; i++) {
            double tangent = h * s->rates[i], bend = x_end[i] - s->x[i] - tangent;
            v[STATES + i] = s->x[i] + share * (tangent + share * bend);
        }
        if (solve_model_loops(m) && switches_differ(v, false) && switches_after(m, s, share * h))
            return share * h;
    }
    v[TIME] = s->t + h;
    memcpy(v + UNKNOWNS, end, N_UNKNOWNS * sizeof *v);
    return switches_differ(v, false) ? h : 0;
}

/* Bisect for the event that lies within `after`, leave the instance just past it, and return the
 * step that leads there. */
static double locate_event(Instance *m, Stepper *s, double after)
{
    double before = 0;
    for (int halving = 0; halving < 44; halving++) {
        double middle = (before + after) / 2;
        if (switches_after(m, s, middle)) after = middle;
        else before = middle;
    }
    /* Where no switch holds a jump back, come up to it first, and cross it in a tiny step. */
    if (try_step(m, s, after) <= 1 || before == 0) return after;
    try_step(m, s, before);
    return before;
}

/* Integrate over `span`. On failure return why, as a format for the instance's culprit. */
static const char *run_steps(Instance *m, Stepper *s, double span, bool check_assertions)
{
    double *v = m->now.v;
    const double start = v[TIME];
    double done = 0, wish = m->now.step > 0 ? m->now.step : span, first_wish = wish;
    int chatter = 0;
    for (int steps = 0; done < span; steps++) {
        if (steps == MOST_STEPS) return "the solver needs too many steps; does the model chatter?";
        if (!linearise(m, s)) return "the derivative of %s is not finite";
        const double left = span - done;
        double h = wish * 1.05 < left ? wish : left, error, most_growth = 6;
        while (!((error = try_step(m, s, h)) <= 1)) {
            wish = h *= larger(0.1, 0.9 / sqrt(sqrt(error)));
            most_growth = 1;
            if (done + h == done || h < 1e-30 * span)
                return "the solver's step shrank to nothing; a state diverges or leaves its domain";
        }
        double next = h * smaller(most_growth, 0.9 / sqrt(sqrt(error)));
        wish = h < wish ? larger(wish, next) : next;
        if (steps == 0) first_wish = wish;

        double bracket = HAS_EVENTS ? bracket_event(m, s, h) : 0;
        if (bracket > 0) {
            h = locate_event(m, s, bracket);
            chatter = h < 1e-9 * bracket ? chatter + 1 : 0;
            if (chatter == MOST_CHATTER)
                return "a condition switches back and forth without end; make the law smooth";
        }
        done = h == left ? span : done + h;
        if (bracket == 0) v[TIME] = start + done;
        else if (!settle(m, solve_model_loops)) return "no solution was found for %s";
        if (check_assertions && !assertions_hold(m)) return "";
    }
    /* The next jump of an input will stir up the fast modes much as this one did. */
    m->now.step = smaller(wish, first_wish);
    return NULL;
}

static const char *integrate(Instance *m, double span, double tolerance, bool check_assertions)
{
    Stepper *s = malloc(sizeof *s);
    if (!s) return "there is no memory left";
    s->tolerance = tolerance;
    const char *failure = run_steps(m, s, span, check_assertions);
    free(s);
    return failure;
}
