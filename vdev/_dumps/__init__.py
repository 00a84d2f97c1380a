"""Register dumps of real chips: reading them, loading them into a chip, and explaining them."""
