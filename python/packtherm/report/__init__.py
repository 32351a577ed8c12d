"""The field made visible: an HTML report, and a time series for ParaView."""
