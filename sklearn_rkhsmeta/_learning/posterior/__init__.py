"""What a fitted model keeps so that it can say how sure it is."""
