"""The fast checks: equations, rules and controls, averaged over a few rows."""
