"""The model of glaciers within outlines: its prior, features, link, field and draws."""
