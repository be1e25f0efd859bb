"""Summaries, plots and the report. They draw tables and estimate nothing."""
