"""Evolved states, correlation functions and spectra."""
