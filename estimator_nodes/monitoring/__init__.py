"""The monitor's checks, and alerts by e-mail."""
