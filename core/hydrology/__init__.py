"""Where water goes on a bed, or under the ice upon it."""
