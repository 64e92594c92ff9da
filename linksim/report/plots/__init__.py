"""From records to a chart, which is plain data, and from that to a Matplotlib figure or pgfplots source."""
