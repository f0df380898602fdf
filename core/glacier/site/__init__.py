"""Where the ice is: its coast, voids, edges, bodies and geometry, and the floor of the sea."""
