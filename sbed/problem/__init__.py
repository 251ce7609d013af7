"""The frozen Problem and its parts."""
