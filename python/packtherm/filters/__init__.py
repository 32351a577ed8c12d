"""What the filters of both scopes share."""
