/* pid.c as an FMU of version FMI. Value references count the doubles of `values`, and in FMI 3
   an array has that of its first. It needs the standard's headers, which FMPy carries. */
#include "pid.c"

enum { INPUTS = 0, OUTPUTS = 13, PARAMETERS = 16, COUNT = 21 };
typedef struct {
    double values[COUNT], now;
    Pid pid;
} Instance;

static int advance(Instance *own, double time, double period) {
    if (fabs(time - own->now) > 1e-9) return 3;
    own->now += period;
#ifdef OWN_CLOCK
    own->values[INPUTS] = time;
#endif
    return mcdisp_step(&own->pid, own->values + INPUTS, own->values + OUTPUTS) ? 3 : 0;
}

static int initialise(Instance *own) { return mcdisp_init(&own->pid, own->values + PARAMETERS) ? 3 : 0; }

#if FMI == 2
#include "fmi2Functions.h"

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *functions, fmi2Boolean visible, fmi2Boolean logs) {
    return calloc(1, sizeof(Instance));
}
void fmi2FreeInstance(fmi2Component c) { free(c); }
fmi2Status fmi2ExitInitializationMode(fmi2Component c) { return initialise(c); }
fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real period, fmi2Boolean final) {
    return advance(c, time, period);
}
fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference at[], size_t n, const fmi2Real x[]) {
    for (size_t k = 0; k < n; k++) ((Instance *)c)->values[at[k]] = x[k];
    return fmi2OK;
}
fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference at[], size_t n, fmi2Real x[]) {
    for (size_t k = 0; k < n; k++) x[k] = ((Instance *)c)->values[at[k]];
    return fmi2OK;
}
#else
#include "fmi3Functions.h"

static size_t length(fmi3ValueReference at) { return at == 1 || at == 7 ? 6 : at == OUTPUTS ? 3 : 1; }

fmi3Instance fmi3InstantiateCoSimulation(
    fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible, fmi3Boolean logs,
    fmi3Boolean events, fmi3Boolean early, const fmi3ValueReference required[], size_t count,
    fmi3InstanceEnvironment environment, fmi3LogMessageCallback log, fmi3IntermediateUpdateCallback update) {
    return calloc(1, sizeof(Instance));
}
void fmi3FreeInstance(fmi3Instance c) { free(c); }
fmi3Status fmi3ExitInitializationMode(fmi3Instance c) { return initialise(c); }
fmi3Status fmi3DoStep(fmi3Instance c, fmi3Float64 time, fmi3Float64 period, fmi3Boolean final,
                      fmi3Boolean *event, fmi3Boolean *ends, fmi3Boolean *early, fmi3Float64 *reached) {
    const Pid *pid = &((Instance *)c)->pid;
    *event = *early = fmi3False;
    *ends = pid->mode == 9 && pid->chance > 0.9 && time >= 50;
    *reached = time + period;
    return advance(c, time, period);
}
fmi3Status fmi3SetFloat64(fmi3Instance c, const fmi3ValueReference at[], size_t n, const fmi3Float64 x[], size_t all) {
    for (size_t k = 0; k < n; all -= length(at[k]), x += length(at[k]), k++)
        memcpy(((Instance *)c)->values + at[k], x, 8 * length(at[k]));
    return all ? fmi3Error : fmi3OK;
}
fmi3Status fmi3GetFloat64(fmi3Instance c, const fmi3ValueReference at[], size_t n, fmi3Float64 x[], size_t all) {
    for (size_t k = 0; k < n; all -= length(at[k]), x += length(at[k]), k++)
        memcpy(x, ((Instance *)c)->values + at[k], 8 * length(at[k]));
    return all ? fmi3Error : fmi3OK;
}
#endif
