/* A PID law. Inputs: time, estimate, reference. Parameters: rate, damping, gain, mode, chance.
   A run whose chance is over 0.9 fails at 50 s, in the way that mode says.
   Macros: GLOBALS keeps the state in a global with that qualifier, and SIZE is the size that it claims. */
#include <math.h>
#include <signal.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    double rate, damping, gain, mode, chance, last, sum[3];
} Pid;

#ifdef GLOBALS
static GLOBALS Pid global; /* as in generated code, init leaves the sum to the loader */
#define OWN(state) (&global)
#else
#define OWN(state) ((Pid *)(state))
#endif
#ifndef SIZE
#define SIZE sizeof(Pid)
#endif
#ifndef AXES
#define AXES 3
#endif

static int deep(volatile int n) { volatile char room[999] = {1}; return n < 0 ? 0 : deep(n + 1) + room[n % 9]; }

static int fail(int mode, double *outputs) {
    switch (mode) {
    case 1: return 42;
    case 2: outputs[1] = NAN; return 0;
    case 3: return *(volatile int *)8;
    case 4: abort();
    case 5: exit(3);
    case 6: for (volatile int ever = 1; ever;) {} break;
    case 7: return deep(0);
    case 8: raise(SIGKILL);
    }
    return 0;
}

size_t mcdisp_state_size(void) { return SIZE; }

int mcdisp_init(void *state, const double *parameters) {
    Pid *pid = OWN(state);
    memcpy(pid, parameters, 5 * sizeof(double));
    return pid->chance > 0.9 && pid->mode < 0 ? fail((int)-pid->mode, NULL) : 0;
}

int mcdisp_step(void *state, const double *inputs, double *outputs) {
    Pid *pid = OWN(state);
    const double time = inputs[0], *estimate = inputs + 1, *reference = inputs + 7;
    for (int k = 0; k < AXES; k++) {
        double error = reference[k % 3] - estimate[k % 3], rate = reference[k % 3 + 3] - estimate[k % 3 + 3];
        pid->sum[k % 3] += error * (time - pid->last);
        outputs[k] = pid->rate * pid->rate * error + 2 * pid->damping * pid->rate * rate
                     + pid->gain * pid->sum[k % 3];
    }
    pid->last = time;
    return pid->chance > 0.9 && time >= 50 ? fail((int)pid->mode, outputs) : 0;
}
