"""Time and memory, beside R's clinfun and adoptr where they are installed."""
