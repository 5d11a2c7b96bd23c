"""Thermal states, by Trotter steps in imaginary time from infinite temperature."""
