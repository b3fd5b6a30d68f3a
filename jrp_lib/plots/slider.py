"""A figure that follows sliders."""

import io
from collections.abc import Callable

import ipywidgets
import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from jrp_lib.errors import JRPError


def slider_view(draw: Callable[..., Figure], **sliders: ipywidgets.ValueWidget) -> ipywidgets.VBox:
    """Sliders above ``draw(**their values)``, which is redrawn whenever one is released.

    The figure goes into an Image widget. ``ipywidgets.interact`` would use an Output widget, on which an unattended
    run sometimes hangs (https://github.com/jupyter/nbclient/issues/312).
    """
    image, message = ipywidgets.Image(format="png", layout={"align_self": "flex-start"}), ipywidgets.Label()

    def redraw(change: object = None) -> None:
        try:
            figure = draw(**{name: slider.value for name, slider in sliders.items()})
        except JRPError as error:  # a callback's traceback would not be shown
            message.value = f"Not redrawn: {error}"
            return
        png = io.BytesIO()
        figure.savefig(png, format="png", bbox_inches="tight")
        plt.close(figure)
        image.value, message.value = png.getvalue(), ""

    for name, slider in sliders.items():
        slider.description, slider.continuous_update = name, False
        slider.observe(redraw, "value")
    redraw()
    return ipywidgets.VBox([*sliders.values(), message, image])
