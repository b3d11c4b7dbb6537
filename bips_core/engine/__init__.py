"""The block engine: one loop that advances many replicas in one flat particle array."""
