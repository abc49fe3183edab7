"""What every result shows of itself: words, plots, a page and files."""
