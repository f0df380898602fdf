"""Multiple-point simulation: direct sampling from one training image, or from a library."""
