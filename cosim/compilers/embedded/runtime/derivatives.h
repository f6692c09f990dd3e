/* Exact derivatives of any real variable, by the states and the inputs. */

enum { N_COLUMNS = N_STATES + N_INPUTS };

/* The Jacobian of every slot by states and inputs, stored by rows. */
static bool update_jacobian(Instance *m)
{
    if (!update_unknowns(m)) return false;
    if (m->jacobian_fresh) return true;
    if (!m->jacobian) m->jacobian = malloc(ROOM(N_JACOBIAN_ENTRIES) * sizeof *m->jacobian);
    if (!m->jacobian) return fail(m, "there is no memory left", NULL);
    call(model_jacobian, m->now.v, m->jacobian, NULL, NULL);
    return m->jacobian_fresh = true;
}

/* Return a known's column of that Jacobian, or -1 after saying why it has none. */
static inline int column_of(Instance *m, fmi2ValueReference reference)
{
    const Reference *known = find(m, reference, REAL);
    if (!known) return -1;
    if (known->slot >= STATES && known->slot < STATES + N_STATES) return known->slot - STATES;
    if (known->slot >= INPUTS && known->slot < INPUTS + N_INPUTS)
        return N_STATES + known->slot - INPUTS;
    report(m, fmi2Error, "%s is neither a state nor an input", known->name);
    return -1;
}

static fmi2Status refuse_slope(Instance *m, const Reference *unknown)
{
    return status(fail(m, "the slope of %s is not finite", unknown->name));
}

fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, const fmi2ValueReference unknowns[],
                                        size_t n_unknowns, const fmi2ValueReference knowns[],
                                        size_t n_knowns, const fmi2Real seeds[], fmi2Real out[])
{
    Instance *m = c;
    if (!is_running(m, __func__) || !update_jacobian(m)) return fmi2Error;
    double direction[ROOM(N_COLUMNS)] = {0};
    for (size_t j = 0; j < n_knowns; j++) {
        int column = column_of(m, knowns[j]);
        if (column < 0) return fmi2Error;
        direction[column] += seeds[j];
    }
    for (size_t i = 0; i < n_unknowns; i++) {
        const Reference *unknown = find(m, unknowns[i], REAL);
        if (!unknown) return fmi2Error;
        double sum = 0;
        for (int k = JACOBIAN_ROW[unknown->slot]; k < JACOBIAN_ROW[unknown->slot + 1]; k++) {
            double seed = direction[JACOBIAN_COLUMN[k]];
            if (seed != 0) sum += m->jacobian[k] * seed;
        }
        out[i] = sum;
        if (!isfinite(sum)) return refuse_slope(m, unknown);
    }
    return fmi2OK;
}

/* Beyond FMI: the directional derivatives along each known in one call, a row for each unknown.
 * The knowns must be different variables. */
FMI2_Export fmi2Status dfocGetJacobian(fmi2Component c, const fmi2ValueReference unknowns[],
                                       size_t n_unknowns, const fmi2ValueReference knowns[],
                                       size_t n_knowns, fmi2Real out[])
{
    Instance *m = c;
    if (!is_running(m, __func__) || !update_jacobian(m)) return fmi2Error;
    int places[ROOM(N_COLUMNS)] = {0}; /* among the knowns, from 1 */
    for (size_t j = 0; j < n_knowns; j++) {
        int column = column_of(m, knowns[j]);
        if (column < 0) return fmi2Error;
        places[column] = (int)j + 1;
    }
    memset(out, 0, n_unknowns * n_knowns * sizeof *out);
    for (size_t i = 0; i < n_unknowns; i++, out += n_knowns) {
        const Reference *unknown = find(m, unknowns[i], REAL);
        if (!unknown) return fmi2Error;
        for (int k = JACOBIAN_ROW[unknown->slot]; k < JACOBIAN_ROW[unknown->slot + 1]; k++) {
            int place = places[JACOBIAN_COLUMN[k]];
            if (place && !isfinite(out[place - 1] += m->jacobian[k]))
                return refuse_slope(m, unknown);
        }
    }
    return fmi2OK;
}
