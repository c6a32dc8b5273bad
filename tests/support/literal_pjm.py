"""PJM's 2015 score, loop for loop as pjm.md states it: slow, and easy to check by eye."""

from math import sqrt


def _mean(values):
    return sum(values) / len(values)


def _centred(values):
    mean = _mean(values)
    return [value - mean for value in values]


def _dot(first, second):
    return sum(a * b for a, b in zip(first, second, strict=True))


def _slope_per_window(values):
    steps = _centred(range(len(values)))
    return _dot(steps, values) / _dot(steps, steps) * len(values)


def _correlation(signal, response):
    x, y = _centred(signal), _centred(response)
    if sqrt(_dot(x, x) / len(x)) < 0.001:
        if abs(_mean(signal) - _mean(response)) > 0.5:
            return 0
        return max(0, 1 - abs(_slope_per_window(signal) - _slope_per_window(response)))
    if min(response) == max(response):
        return 0
    return max(0, _dot(x, y) / sqrt(_dot(x, x) * _dot(y, y)))


def literal_score(signal, response):
    """From 419 samples, 10 s apart: an hour and its tail. Score, accuracy, delay, precision."""
    accuracies, delays, errors = [], [], []
    for mark in range(360):
        best, best_merit = (0, 0), 0
        for shift in range(31):
            accuracy = _correlation(
                signal[mark : mark + 30], response[mark + shift : mark + shift + 30]
            )
            delay = min(1, (310 - 10 * shift) / 300) if accuracy else 0
            merit = accuracy + delay - 1e-6 * shift  # so that a tie goes to the earlier shift
            if merit > best_merit:
                best, best_merit = (accuracy, delay), merit
        accuracies.append(best[0])
        delays.append(best[1])
        errors.append(min(abs(response[mark + later] - signal[mark]) for later in (0, 1)))
    precision = max(0, 1 - _mean(errors) / _mean([abs(value) for value in signal[:360]]))
    parts = _mean(accuracies), _mean(delays), precision
    return (_mean(parts), *parts)
