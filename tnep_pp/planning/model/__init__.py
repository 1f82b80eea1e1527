"""From a PyPSA network to a matrix, and a solution back."""
