"""Figures. The style is shared; each module draws one topic."""

from jrp_lib.plots.style import PALETTE, literal, save, use_style

__all__ = ["PALETTE", "literal", "save", "use_style"]
