"""What the radar holds, its corrections, and its thickness with one value to a cell."""
