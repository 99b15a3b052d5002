"""What all pictures share."""

from matplotlib.axes import Axes


def axes(given: Axes | None) -> Axes:
    if given is not None:
        return given
    # Only now, as pyplot picks a window system, and a caller with axes of its own needs none.
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]
