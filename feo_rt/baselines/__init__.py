"""The methods that FEO is compared with."""
