"""What crosses the pipe between QGIS and the worker. Both import it, so it needs numpy alone."""
