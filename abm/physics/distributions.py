"""From uniform random draws to the distributions that the paper uses."""

import math


def weibull_quantile(survival: float, scale: float, inverse_shape: float) -> float:
    """Return the value that a Weibull variable exceeds with probability `survival`.

        value = scale × (−ln survival)^(1 / shape)

    Given a uniform draw, it returns a Weibull draw. The paper draws daily miles and heat pump
    sizes so. The median day of a driver whose scale is 30 miles, at the paper's shape of 1.53:

    >>> round(weibull_quantile(0.5, scale=30.0, inverse_shape=1 / 1.53), 1)
    23.6
    """
    return scale * (-math.log(survival)) ** inverse_shape


def normal_draw(first: float, second: float, mean: float, sd: float) -> float:
    """Return a normal draw from two uniform ones, by Box and Muller's method.

        value = mean + sd × √(−2 ln first) × sin(π (second − ½))

    The paper draws the hour at which a car is plugged in so:

    >>> round(normal_draw(0.5, 0.75, mean=18.5, sd=1.5), 2)
    19.75
    """
    return mean + sd * math.sqrt(-2 * math.log(first)) * math.sin(math.pi * (second - 0.5))
