"""What the residuals of a fit tell of the correlation of the noise, and what it does to the fit.

The noise of a group of series is white plus a part with an exponential correlation. ``candidates``
lists such shapes, and ``likelihood`` weighs them by the restricted likelihood, which allows for
what the fit has absorbed (Patterson and Thompson, 1971). ``grouping`` finds which series have the
same noise. ``mixture`` averages over the candidates, because limits from the best one alone are too
narrow. ``estimate`` is the entry.
"""
