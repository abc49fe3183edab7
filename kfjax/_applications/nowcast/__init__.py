"""Nowcasts of series that end at different times."""
