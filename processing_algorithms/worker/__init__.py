"""The seam between QGIS and the process that computes."""
