"""What tuning does to a layer's segments: cutting, joining and reordering them."""
