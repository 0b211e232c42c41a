"""What the beam scans on: the part in its powder, its plate, or a bulk temperature."""
