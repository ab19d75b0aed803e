"""Result folders, figures and terminal text."""
