/* The benchmark's law as flight software. Parameters: the natural frequency and the damping.
 * Inputs: estimate, reference. With FILTER, the benchmark's EKF too, on the HCW model:
 * its inputs are then sensors.lidar and reference, and it also gives its estimate. */
#include <math.h>
#include <stddef.h>
#include <string.h>

#define FOR(i, from, to) for (int i = from; i < to; i++)

typedef struct {
  double rate, damping, x[6], p[6][6], transition[6][6];
  int has_started;
} State;

#ifdef GLOBALS
static State global;
#define OWN(state) (&global)
size_t mcdisp_state_size(void) { return 0; }
#else
#define OWN(state) ((State *)(state))
size_t mcdisp_state_size(void) { return sizeof(State); }
#endif

static void law(const State *s, const double *estimate, const double *reference, double *command) {
  FOR(i, 0, 3)
    command[i] = s->rate * (s->rate * (reference[i] - estimate[i]) + 2 * s->damping * (reference[i + 3] - estimate[i + 3]));
}

#ifndef FILTER

int mcdisp_init(void *state, const double *parameters) {
  OWN(state)->rate = parameters[0], OWN(state)->damping = parameters[1];
  return 0;
}

int mcdisp_step(void *state, const double *inputs, double *outputs) {
  law(OWN(state), inputs, inputs + 6, outputs);
  return 0;
}

#else

#define ANGLE_SIGMA (0.06 * M_PI / 180)
static const double PROCESS_SIGMA[3] = {5e-4, 5e-4, 5e-6}, LIDAR_SIGMA[3] = {ANGLE_SIGMA, ANGLE_SIGMA, 0.5};

int mcdisp_init(void *state, const double *parameters) {
  State *s = OWN(state);
  double n = sqrt(3.986004418e14 / 6778e3) / 6778e3, c = cos(n), z = sin(n);
  double hcw[6][6] = {{4 - 3 * c, 0, 0, z / n, 2 * (1 - c) / n, 0},
                      {6 * (z - n), 1, 0, 2 * (c - 1) / n, 4 * z / n - 3, 0},
                      {0, 0, c, 0, 0, z / n},
                      {3 * n * z, 0, 0, c, 2 * z, 0},
                      {6 * n * (c - 1), 0, 0, -2 * z, 4 * c - 3, 0},
                      {0, 0, -n * z, 0, 0, c}};
  memcpy(s->transition, hcw, sizeof hcw);
  s->rate = parameters[0], s->damping = parameters[1];
  FOR(i, 0, 6) s->p[i][i] = i < 3 ? 33.3 * 33.3 : 1e-4;
  return 0;
}

/* The reading is the range, the azimuth and the elevation of the target. */
static void update(State *s, const double *reading) {
  double *x = s->x, change[6] = {0};
  if (!s->has_started++) {
    x[0] = -reading[0] * cos(reading[2]) * cos(reading[1]);
    x[1] = -reading[0] * cos(reading[2]) * sin(reading[1]);
    x[2] = -reading[0] * sin(reading[2]);
  }
  double flat = x[0] * x[0] + x[1] * x[1], r2 = flat + x[2] * x[2], r = sqrt(r2), tilt = 1 / (r2 * sqrt(flat));
  double residual[3] = {remainder(reading[1] - atan2(-x[1], -x[0]), 2 * M_PI), reading[2] - asin(-x[2] / r), reading[0] - r};
  double h[3][3] = {{-x[1] / flat, x[0] / flat, 0}, {x[0] * x[2] * tilt, x[1] * x[2] * tilt, -flat * tilt}, {x[0] / r, x[1] / r, x[2] / r}};
  FOR(m, 0, 3) {
    double cross[6] = {0}, variance = LIDAR_SIGMA[m] * LIDAR_SIGMA[m], left = residual[m];
    FOR(j, 0, 3) FOR(i, 0, 6) cross[i] += s->p[j][i] * h[m][j];
    FOR(j, 0, 3) variance += h[m][j] * cross[j], left -= h[m][j] * change[j];
    double weight = 1 / variance;
    FOR(i, 0, 6) change[i] += cross[i] * left * weight;
    FOR(i, 0, 6) FOR(j, 0, 6) s->p[i][j] -= cross[i] * cross[j] * weight;
  }
  FOR(i, 0, 6) x[i] += change[i];
}

static void predict(State *s, const double *command) {
  double next[6], half[6][6] = {{0}};
  FOR(i, 0, 6) {
    next[i] = command[i % 3] * (i < 3 ? 0.5 : 1);
    FOR(j, 0, 6) next[i] += s->transition[i][j] * s->x[j];
  }
  memcpy(s->x, next, sizeof next);
  FOR(i, 0, 6) FOR(m, 0, 6) FOR(j, 0, 6) half[i][j] += s->transition[i][m] * s->p[m][j];
  FOR(i, 0, 6) FOR(j, i, 6) {
    double sum = i % 3 == j % 3 ? PROCESS_SIGMA[i % 3] * PROCESS_SIGMA[i % 3] / (3 - i / 3 - j / 3) : 0;
    FOR(m, 0, 6) sum += half[i][m] * s->transition[j][m];
    s->p[i][j] = s->p[j][i] = sum;
  }
}

int mcdisp_step(void *state, const double *inputs, double *outputs) {
  State *s = OWN(state);
  if (inputs[0]) update(s, inputs + 2);
  law(s, s->x, inputs + 5, outputs);
  memcpy(outputs + 3, s->x, sizeof s->x);
  predict(s, outputs);
  return 0;
}

#endif
