"""Turns what earlier releases stored into what today's code runs. It never writes over what it read."""
