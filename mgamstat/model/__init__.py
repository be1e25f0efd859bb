"""The fitting pipeline, and the frozen state that it leaves."""
