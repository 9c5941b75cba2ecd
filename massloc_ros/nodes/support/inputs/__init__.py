"""The arrays' frames on their way into a locator."""
