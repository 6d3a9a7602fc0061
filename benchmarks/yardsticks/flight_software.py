"""The benchmark's law as flight software in Python. Inputs: estimate, reference."""


def init(parameters):
    rate, damping = parameters[:, :1], parameters[:, 1:]
    return rate**2, 2 * damping * rate


def step(gains, inputs):
    error = inputs[:, 6:] - inputs[:, :6]
    return gains, gains[0] * error[:, :3] + gains[1] * error[:, 3:]
