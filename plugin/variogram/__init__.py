"""The variogram editor, and its button in the tools' dialogs."""
