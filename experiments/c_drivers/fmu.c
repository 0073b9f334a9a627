/* The FMI 2 or 3 functions of a small model, for co-simulation and model exchange.
 *
 * model.h defines VERSION, the counts, START and SIZES, and the statements RATES, OUTPUTS,
 * INDICATORS, ON_START, ON_STEP and ON_EVENT. A value reference is an index into v, which holds the
 * time, the states, their rates, and then the rest. Calls out of order return an error. */
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { OK, WARNING, DISCARD, ERROR, FATAL };
enum { INSTANTIATED, INITIALISING, EVENT, CONTINUOUS, STEPPING };

typedef struct {
    double v[64], memory[64], next_event;
    int mode, is_exchange;
    void (*log2)(void *, const char *, int, const char *, const char *, ...);
    void (*log3)(void *, int, const char *, const char *);
    char resources[1024];
} Model;

static int complain(Model *m, int status, const char *message) {
    if (m->log2) m->log2(NULL, "model", status, "log", "%s", message);
    if (m->log3) m->log3(NULL, status, "log", message);
    return status;
}

#include "model.h"

static int update(Model *m) {
    double *v = m->v;
    RATES;
    OUTPUTS;
    return OK;
}

static int set(Model *m, const unsigned *references, size_t count, const double *values) {
    for (size_t i = 0; i < count; i++)
        for (int j = 0; j < SIZES[references[i]]; j++) m->v[references[i] + j] = *values++;
    return OK;
}

static int get(Model *m, const unsigned *references, size_t count, double *values) {
    int status = m->mode == INSTANTIATED ? OK : update(m);
    for (size_t i = 0; i < count; i++)
        for (int j = 0; j < SIZES[references[i]]; j++) *values++ = m->v[references[i] + j];
    return status;
}

static Model *create(int is_exchange, const char *resources) {
    Model *m = calloc(1, sizeof(Model));
    memcpy(m->v, START, sizeof START);
    snprintf(m->resources, sizeof m->resources, "%s", resources);
    m->is_exchange = is_exchange, m->next_event = INFINITY;
    return m;
}

static int begin(Model *m) {
    double *v = m->v;
    ON_START;
    m->mode = m->is_exchange ? EVENT : STEPPING;
    return update(m);
}

static int event(Model *m) {
    double *v = m->v;
    if (m->mode != EVENT) return complain(m, ERROR, "not in event mode");
    ON_EVENT;
    return OK;
}

/* By the classical Runge-Kutta method. */
static int step(Model *m, double time, double span) {
    static const double reach[] = {0, 0.5, 0.5, 1}, weight[] = {1, 2, 2, 1};
    double *v = m->v, h = span / SUBSTEPS, x[STATES + 1], sum[STATES + 1];
    if (m->mode != STEPPING || fabs(time - v[0]) > 1e-9 * (1 + time))
        return complain(m, ERROR, "a step from the wrong time");
    ON_STEP;
    for (int k = 0; k < SUBSTEPS; k++) {
        for (int i = 0; i < STATES; i++) x[i] = v[1 + i], sum[i] = 0;
        for (int stage = 0; stage < 4; stage++) {
            v[0] = time + h * (k + reach[stage]);
            for (int i = 0; stage && i < STATES; i++)
                v[1 + i] = x[i] + h * reach[stage] * v[1 + STATES + i];
            int status = update(m);
            if (status) return status;
            for (int i = 0; i < STATES; i++) sum[i] += weight[stage] * v[1 + STATES + i];
        }
        for (int i = 0; i < STATES; i++) v[1 + i] = x[i] + h / 6 * sum[i];
    }
    return OK;
}

static int slopes(Model *m, const unsigned *unknown, size_t rows, const unsigned *known,
                  size_t columns, const double *seed, double *result) {
    double at[64], moved[64], ends[2][64];
    int size = 0;
    get(m, known, columns, at);
    for (size_t j = 0; j < columns; j++) size += SIZES[known[j]];
    for (int side = 0; side < 2; side++) {
        for (int j = 0; j < size; j++) moved[j] = at[j] + (side ? -1e-6 : 1e-6) * seed[j];
        set(m, known, columns, moved), get(m, unknown, rows, ends[side]);
    }
    size = 0;
    for (size_t i = 0; i < rows; i++) size += SIZES[unknown[i]];
    for (int i = 0; i < size; i++) result[i] = (ends[0][i] - ends[1][i]) / 2e-6;
    return set(m, known, columns, at);
}

static int rates(Model *m, double *result) {
    int status = update(m);
    memcpy(result, m->v + 1 + STATES, STATES * sizeof(double));
    return status;
}

#if VERSION == 2
#define FMI(name) fmi2##name
typedef int Flag;
typedef struct { int again, stop, nominals, values, has_next; double next; } EventInfo;

void *fmi2Instantiate(const char *name, int kind, const char *guid, const char *resources,
                      void **callbacks) {
    Model *m = create(kind == 0, resources + strlen("file://"));
    m->log2 = callbacks[0];
    return m;
}
int fmi2SetupExperiment(Model *m, int has, double tolerance, double start) { return m->v[0] = start, OK; }
int fmi2EnterInitializationMode(Model *m) { return m->mode = INITIALISING, OK; }
int fmi2SetReal(Model *m, const unsigned *r, size_t n, const double *v) { return set(m, r, n, v); }
int fmi2GetReal(Model *m, const unsigned *r, size_t n, double *v) { return get(m, r, n, v); }
int fmi2SetInteger(Model *m, const unsigned *r, size_t n, const int *v) { return m->v[*r] = *v, OK; }
int fmi2SetBoolean(Model *m, const unsigned *r, size_t n, const int *v) { return m->v[*r] = *v, OK; }
int fmi2DoStep(Model *m, double time, double span) { return step(m, time, span); }
int fmi2GetDerivatives(Model *m, double *result) { return rates(m, result); }
int fmi2NewDiscreteStates(Model *m, EventInfo *info) {
    int status = event(m);
    *info = (EventInfo){0, 0, 0, 1, isfinite(m->next_event), m->next_event};
    return status;
}
int fmi2GetDirectionalDerivative(Model *m, const unsigned *unknown, size_t rows,
                                 const unsigned *known, size_t columns, const double *seed,
                                 double *result) {
    return slopes(m, unknown, rows, known, columns, seed, result);
}
#else
#define FMI(name) fmi3##name
typedef bool Flag;

void *fmi3InstantiateModelExchange(const char *name, const char *token, const char *resources,
                                   bool visible, bool logs, void *environment, void *log) {
    Model *m = create(1, resources);
    return m->log3 = log, m;
}
void *fmi3InstantiateCoSimulation(const char *name, const char *token, const char *resources,
                                  bool visible, bool logs, bool events, bool early, void *required,
                                  size_t count, void *environment, void *log) {
    Model *m = create(0, resources);
    return m->log3 = log, m;
}
int fmi3EnterInitializationMode(Model *m, bool has, double tolerance, double start) {
    return m->v[0] = start, m->mode = INITIALISING, OK;
}
int fmi3SetFloat64(Model *m, const unsigned *r, size_t n, const double *v) { return set(m, r, n, v); }
int fmi3GetFloat64(Model *m, const unsigned *r, size_t n, double *v) { return get(m, r, n, v); }
int fmi3SetFloat32(Model *m, const unsigned *r, size_t n, const float *given, size_t size) {
    double v[64];
    for (size_t i = 0; i < size; i++) v[i] = given[i];
    return set(m, r, n, v);
}
int fmi3GetFloat32(Model *m, const unsigned *r, size_t n, float *found, size_t size) {
    double v[64];
    int status = get(m, r, n, v);
    for (size_t i = 0; i < size; i++) found[i] = v[i];
    return status;
}
int fmi3SetInt32(Model *m, const unsigned *r, size_t n, const int *v) { return m->v[*r] = *v, OK; }
int fmi3SetBoolean(Model *m, const unsigned *r, size_t n, const bool *v) { return m->v[*r] = *v, OK; }
int fmi3DoStep(Model *m, double time, double span, bool final, bool *event, bool *stop, bool *early,
               double *reached) {
    *event = *stop = *early = false, *reached = time + span;
    return step(m, time, span);
}
int fmi3GetContinuousStateDerivatives(Model *m, double *result) { return rates(m, result); }
int fmi3UpdateDiscreteStates(Model *m, bool *again, bool *stop, bool *nominals, bool *values,
                             bool *has_next, double *next) {
    int status = event(m);
    *again = *stop = *nominals = false, *values = true;
    *has_next = isfinite(m->next_event), *next = m->next_event;
    return status;
}
int fmi3GetDirectionalDerivative(Model *m, const unsigned *unknown, size_t rows,
                                 const unsigned *known, size_t columns, const double *seed,
                                 size_t seeds, double *result) {
    return slopes(m, unknown, rows, known, columns, seed, result);
}
#endif

int FMI(ExitInitializationMode)(Model *m) { return begin(m); }
int FMI(Terminate)(Model *m) { return OK; }
void FMI(FreeInstance)(Model *m) { free(m); }
int FMI(SetTime)(Model *m, double time) { return m->v[0] = time, OK; }
int FMI(EnterEventMode)(Model *m) { return m->mode == CONTINUOUS ? m->mode = EVENT, OK : ERROR; }
int FMI(EnterContinuousTimeMode)(Model *m) { return m->mode == EVENT ? m->mode = CONTINUOUS, OK : ERROR; }
int FMI(CompletedIntegratorStep)(Model *m, Flag final, Flag *event, Flag *stop) { return *event = *stop = 0, OK; }
int FMI(GetContinuousStates)(Model *m, double *x) { return memcpy(x, m->v + 1, STATES * sizeof(double)), OK; }
int FMI(SetContinuousStates)(Model *m, const double *x) {
    return m->mode == CONTINUOUS ? memcpy(m->v + 1, x, STATES * sizeof(double)), OK : ERROR;
}
int FMI(GetEventIndicators)(Model *m, double *z) {
    double *v = m->v;
    INDICATORS;
    return OK;
}
