"""Whole analyses: labelled data in, labelled tables out."""
