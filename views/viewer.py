"""Showing scenes one after another, as arrays of pixels or in a window."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

from softsplit.views.diagram import draw
from softsplit.views.scene import Scene

#: 1,120 × 960 pixels. Video encoders want both sides to be multiples of 16.
_INCHES = (11.2, 9.6)
_DPI = 100


class Viewer:
    """One figure that is drawn again for each scene, as an environment's `render` needs.

    Args:
        window: Whether to show the figure on the screen, instead of returning its pixels.
    """

    def __init__(self, window: bool) -> None:
        self._window = window
        if window:
            from matplotlib import pyplot  # picks a backend, which only a window needs

            self._figure = pyplot.figure(figsize=_INCHES, dpi=_DPI)
            self._figure.show(warn=False)
        else:
            self._figure = Figure(figsize=_INCHES, dpi=_DPI)

    def show(self, scene: Scene) -> NDArray[np.uint8] | None:
        """Draw a scene.

        Args:
            scene: The state to draw.

        Returns:
            The picture as height × width × RGB, or None if it went to a window.
        """
        draw(self._figure, [scene])
        if self._window:
            self._figure.canvas.draw()
            self._figure.canvas.flush_events()
            return None
        canvas = FigureCanvasAgg(self._figure)
        canvas.draw()
        return np.array(canvas.buffer_rgba())[..., :3].copy()

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._window:
            from matplotlib import pyplot

            pyplot.close(self._figure)
