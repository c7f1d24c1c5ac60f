"""What a controller takes from us: the ODE, its values, and the conversions to commands."""
