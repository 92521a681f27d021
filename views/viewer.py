"""Showing scenes one after another, as arrays of pixels or in a window."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

from softsplit.views.diagram import draw
from softsplit.views.scene import Scene

_INCHES, _DPI = (11.2, 9.6), 100


class Viewer:
    def __init__(self, window: bool) -> None:
        self._window = window
        if window:
            from matplotlib import pyplot  # picks a backend, which only a window needs

            self._figure = pyplot.figure(figsize=_INCHES, dpi=_DPI)
            self._figure.show(warn=False)
        else:
            self._figure = Figure(figsize=_INCHES, dpi=_DPI)

    def show(self, scene: Scene) -> NDArray[np.uint8] | None:
        """Draw a scene. Without a window, return it as height × width × RGB."""
        draw(self._figure, [scene])
        if self._window:
            self._figure.canvas.draw()
            self._figure.canvas.flush_events()
            return None
        canvas = FigureCanvasAgg(self._figure)
        canvas.draw()
        return np.array(canvas.buffer_rgba())[..., :3].copy()

    def close(self) -> None:
        if self._window:
            from matplotlib import pyplot

            pyplot.close(self._figure)
