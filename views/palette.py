"""The colours that the diagram and the page share.

Neighbouring loading bands differ in lightness and in line width as well as in hue, for colour-blind readers.
"""

from typing import NamedTuple


class Band(NamedTuple):
    """Loadings below `below_percent`, and above the band before, are drawn in one colour and width (in points)."""

    label: str
    below_percent: float
    colour: str
    width: float


#: An optimum puts branches exactly at their limit. So that has its own band, of all that rounds to 100 %.
BANDS = (
    Band("< 50 %", 50.0, "#c3cad1", 1.3),
    Band("< 80 %", 80.0, "#3a8fd1", 1.7),
    Band("< 100 %", 99.5, "#f2c230", 2.3),
    Band("at limit", 100.5, "#e0620d", 2.9),
    Band("over", float("inf"), "#8f0018", 4.2),
)
#: A branch counts as overloaded from here on.
OVERLOAD_PERCENT = BANDS[-2].below_percent

INK = "#22262b"
ALARM = BANDS[-1].colour
SHED_FILL = "#f6c3c9"
RESERVE = "#0b5394"
DC = "#00796b"
#: A line that an action opens, and a phase shifter.
BRANCH_ACTION = "#4527a0"
#: Bus-bar sections 1 and 2, and the converter module on each.
SECTIONS = ("#6a1b9a", "#d1338b")
