"""What the methods that are conic programs share: building one, solving it, and finding its atoms."""
