"""What the transmitter is told of the channel."""
