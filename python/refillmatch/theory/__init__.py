"""The theory of the model, in the scaled variables: shares of nodes, and time in units of n steps."""

from ._fluid import Fluid, fluid

__all__ = ["Fluid", "fluid"]
