"""An unchanged Python driver's devices and clocks, in this very process."""
