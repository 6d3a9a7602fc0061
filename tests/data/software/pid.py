"""The law of pid.c, on batches."""

import os
import signal
import time as clock

import numpy as np


def init(parameters):
    return parameters, np.zeros((len(parameters), 1)), np.zeros((len(parameters), 3))


def step(state, inputs):
    parameters, last, total = state
    rate, damping, gain, mode, chance = parameters.T[..., None]
    time, error = inputs[:, :1], inputs[:, 7:] - inputs[:, 1:7]
    total = total + error[:, :3] * (time - last)
    outputs = rate * rate * error[:, :3] + 2 * damping * rate * error[:, 3:] + gain * total
    if (fails := ((chance > 0.9) & (time >= 50))[:, 0]).any():
        if mode[0] == 1:
            raise ValueError("out of range")
        if mode[0] == 2:
            outputs[fails, 1] = np.nan
        if mode[0] == 3:
            os.kill(os.getpid(), signal.SIGSEGV)
        while mode[0] == 6:
            clock.sleep(0.01)
    return (parameters, time, total), outputs
