"""Programs as vector code, with a point in each lane."""
