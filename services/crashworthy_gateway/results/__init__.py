"""Read curves and numbers from result files."""
