"""Users' matrix files in, and MATLAB's out."""
