/* An extended Kalman filter on a lidar's range and angles, and a PD law with feed-forward.
 *
 * Both take the relative motion from the Hill-Clohessy-Wiltshire (HCW) equations. Vectors are in
 * the target's RTN frame: x radial, y along-track, z along the orbit normal. The filter takes each
 * reading as of the call that brings it, and needs the target to be well off the z axis.
 */
#include <math.h>
#include <string.h>

#include "own-software.h"

/* The filter's state: position (m), velocity (m/s), and the biases of the two angles (rad). */
enum { X, Y, Z, VX, VY, VZ, AZIMUTH_BIAS, ELEVATION_BIAS, STATES };

static const double TWO_PI = 6.283185307179586;
static const double NO_THRUST[3] = {0, 0, 0};

typedef struct {
    double parameters[MCDISP_PARAMETERS];
    int has_fix;       /* whether a reading has started the filter */
    double time;       /* s, of the last call */
    double command[3]; /* m/s^2, held since then */
    double estimate[STATES];
    double covariance[STATES][STATES];
} Flight;

static double square(double value) { return value * value; }

/* The acceleration of a chaser that drifts, at a mean motion n. */
static void hcw_acceleration(double n, const double *state, double *acceleration) {
    acceleration[X] = 3 * n * n * state[X] + 2 * n * state[VY];
    acceleration[Y] = -2 * n * state[VX];
    acceleration[Z] = -n * n * state[Z];
}

/* One step of the midpoint rule, which is enough while n dt is far below 1. The biases stay. */
static void advance(double n, double dt, const double *thrust, double *state) {
    double middle[6], natural[3];
    hcw_acceleration(n, state, natural);
    for (int k = 0; k < 3; k++) {
        middle[X + k] = state[X + k] + dt / 2 * state[VX + k];
        middle[VX + k] = state[VX + k] + dt / 2 * (natural[k] + thrust[k]);
    }
    hcw_acceleration(n, middle, natural);
    for (int k = 0; k < 3; k++) {
        state[X + k] += dt * middle[VX + k];
        state[VX + k] += dt * (natural[k] + thrust[k]);
    }
}

static void transpose(double matrix[STATES][STATES]) {
    for (int i = 0; i < STATES; i++)
        for (int j = 0; j < i; j++) {
            const double below = matrix[i][j];
            matrix[i][j] = matrix[j][i];
            matrix[j][i] = below;
        }
}

/* The time update: P = F P F' + Q, for a white acceleration on each axis. */
static void predict(Flight *flight, double dt) {
    const double n = flight->parameters[MCDISP_PARAM_MEAN_MOTION];
    const double density = square(flight->parameters[MCDISP_PARAM_PROCESS_NOISE]);
    double(*covariance)[STATES] = flight->covariance;

    advance(n, dt, flight->command, flight->estimate);
    /* The motion is linear, so advancing each row multiplies by F' from the right. */
    for (int i = 0; i < STATES; i++) advance(n, dt, NO_THRUST, covariance[i]);
    transpose(covariance);
    for (int i = 0; i < STATES; i++) advance(n, dt, NO_THRUST, covariance[i]);
    for (int k = 0; k < 3; k++) {
        covariance[X + k][X + k] += density * dt * dt * dt / 3;
        covariance[X + k][VX + k] += density * dt * dt / 2;
        covariance[VX + k][X + k] += density * dt * dt / 2;
        covariance[VX + k][VX + k] += density * dt;
    }
}

/* The measurement update for one channel. Its residual and its gradient are those at the predicted
 * estimate, from which the channels before it have moved by `correction`. */
static void update(double covariance[STATES][STATES], double *correction, double residual,
                   const double *gradient, double sigma) {
    double cross[STATES] = {0}, variance = square(sigma);
    for (int i = 0; i < STATES; i++) {
        for (int j = 0; j < STATES; j++) cross[i] += covariance[i][j] * gradient[j];
        variance += gradient[i] * cross[i];
        residual -= gradient[i] * correction[i];
    }
    for (int i = 0; i < STATES; i++) {
        const double gain = cross[i] / variance;
        correction[i] += gain * residual;
        for (int j = 0; j < STATES; j++) covariance[i][j] -= gain * cross[j];
    }
}

/* The lidar gives the target as seen from the chaser: its range, its azimuth from R towards T, and
 * its elevation towards N. */
static void correct(Flight *flight, double range, double azimuth, double elevation) {
    double *estimate = flight->estimate;
    const double x = estimate[X], y = estimate[Y], z = estimate[Z];
    const double level = sqrt(x * x + y * y), distance = sqrt(x * x + y * y + z * z);
    const double tilt = z / (distance * distance * level);
    const double angle_sigma = flight->parameters[MCDISP_PARAM_ANGLE_SIGMA];

    const double residuals[3] = {
        range - distance,
        remainder(azimuth - atan2(-y, -x) - estimate[AZIMUTH_BIAS], TWO_PI),
        elevation - atan2(-z, level) - estimate[ELEVATION_BIAS],
    };
    const double gradients[3][STATES] = {
        {x / distance, y / distance, z / distance, 0, 0, 0, 0, 0},
        {-y / square(level), x / square(level), 0, 0, 0, 0, 1, 0},
        {x * tilt, y * tilt, -level / square(distance), 0, 0, 0, 0, 1},
    };
    /* The noise is an angle on the sky, so in azimuth it grows away from the level. */
    const double sigmas[3] = {flight->parameters[MCDISP_PARAM_RANGE_SIGMA],
                              angle_sigma * distance / level, angle_sigma};

    double correction[STATES] = {0};
    for (int k = 0; k < 3; k++)
        update(flight->covariance, correction, residuals[k], gradients[k], sigmas[k]);
    for (int i = 0; i < STATES; i++) estimate[i] += correction[i];
}

/* Start at the first reading, with a sigma as wide as its range. Correcting by that reading then
 * gives the position its covariance, and its correlation with the biases. */
static void start(Flight *flight, double range, double azimuth, double elevation) {
    const double *parameters = flight->parameters;
    flight->estimate[X] = -range * cos(elevation) * cos(azimuth);
    flight->estimate[Y] = -range * cos(elevation) * sin(azimuth);
    flight->estimate[Z] = -range * sin(elevation);
    for (int k = 0; k < 3; k++) {
        flight->estimate[VX + k] = parameters[MCDISP_PARAM_INITIAL_VELOCITY + k];
        flight->covariance[X + k][X + k] = square(range);
        flight->covariance[VX + k][VX + k] = square(parameters[MCDISP_PARAM_VELOCITY_SIGMA]);
    }
    for (int k = AZIMUTH_BIAS; k <= ELEVATION_BIAS; k++)
        flight->covariance[k][k] = square(parameters[MCDISP_PARAM_BIAS_SIGMA]);
    flight->has_fix = 1;
}

/* PD on the error, less the natural acceleration along the reference. The command is kept within
 * what the thrusters can give, or the filter would count on thrust that never came. */
static void control(Flight *flight, const double *reference) {
    const double *parameters = flight->parameters, *estimate = flight->estimate;
    const double frequency = parameters[MCDISP_PARAM_NATURAL_FREQUENCY];
    const double rate_gain = 2 * parameters[MCDISP_PARAM_DAMPING] * frequency;
    const double limit = parameters[MCDISP_PARAM_MAX_ACCELERATION];
    double *command = flight->command, natural[3];

    hcw_acceleration(parameters[MCDISP_PARAM_MEAN_MOTION], reference, natural);
    for (int k = 0; k < 3; k++)
        command[k] = square(frequency) * (reference[X + k] - estimate[X + k]) +
                     rate_gain * (reference[VX + k] - estimate[VX + k]) - natural[k];
    const double size = sqrt(square(command[X]) + square(command[Y]) + square(command[Z]));
    if (size > limit)
        for (int k = 0; k < 3; k++) command[k] *= limit / size;
}

size_t mcdisp_state_size(void) { return sizeof(Flight); }

int mcdisp_init(void *state, const double *parameters) {
    Flight *flight = (Flight *)state;
    memcpy(flight->parameters, parameters, sizeof flight->parameters);
    return 0;
}

int mcdisp_step(void *state, const double *inputs, double *outputs) {
    Flight *flight = (Flight *)state;
    const double time = inputs[MCDISP_IN_TIME];

    if (flight->has_fix) predict(flight, time - flight->time);
    flight->time = time;
    if (inputs[MCDISP_IN_SENSORS_LIDAR_IS_NEW] != 0) {
        const double range = inputs[MCDISP_IN_SENSORS_LIDAR_RANGE];
        const double azimuth = inputs[MCDISP_IN_SENSORS_LIDAR_AZIMUTH];
        const double elevation = inputs[MCDISP_IN_SENSORS_LIDAR_ELEVATION];
        if (!flight->has_fix) start(flight, range, azimuth, elevation);
        correct(flight, range, azimuth, elevation);
    }
    if (flight->has_fix) control(flight, inputs + MCDISP_IN_REFERENCE);

    for (int k = 0; k < 3; k++) outputs[MCDISP_OUT_ACCELERATION + k] = flight->command[k];
    for (int k = 0; k < 6; k++) outputs[MCDISP_OUT_ESTIMATE + k] = flight->estimate[k];
    return 0;
}
