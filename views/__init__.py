"""Pictures of a grid, and pages for the browser.

Each name is imported at its first use, so that text alone never loads matplotlib.
"""

from typing import TYPE_CHECKING

from softsplit.common.aliases import keep_released_names
from softsplit.common.lazy import lazy_exports

if TYPE_CHECKING:
    from softsplit.views.diagram import draw, plot_contingency
    from softsplit.views.page.document import notebook_frame
    from softsplit.views.page.evaluation import ShownEpisode, evaluation_page
    from softsplit.views.page.plan import plan_page, solution_html
    from softsplit.views.scene import Scene, plan_scenes
    from softsplit.views.viewer import Viewer
else:
    __getattr__, __dir__ = lazy_exports(__name__)

__all__ = [
    "Scene",
    "ShownEpisode",
    "Viewer",
    "draw",
    "evaluation_page",
    "notebook_frame",
    "plan_page",
    "plan_scenes",
    "plot_contingency",
    "solution_html",
]

keep_released_names(__name__)
