"""The plugin as QGIS sees it: its life cycle, its Processing provider and its windows."""
