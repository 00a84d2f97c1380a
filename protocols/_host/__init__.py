"""An unchanged Python driver's board and clocks, in this very process."""
