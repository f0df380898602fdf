"""The bed and volume of glaciers, from radar, a DEM and outlines."""
