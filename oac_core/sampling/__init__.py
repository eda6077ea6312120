"""What is computed, on which levels, and which histograms of the inputs are kept."""
