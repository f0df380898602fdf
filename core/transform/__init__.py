"""What turns measurements into a stationary Gaussian variable, and back."""
