"""Reading MATPOWER cases: `script` follows the MATLAB statements, and `reader` makes tables."""
