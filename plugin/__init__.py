"""The plugin as QGIS sees it: its life cycle and its Processing provider."""
