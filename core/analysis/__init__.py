"""What can be learnt from an ensemble."""
