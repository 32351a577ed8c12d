"""Run time: the step that both scopes share."""
