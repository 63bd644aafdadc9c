"""The precoders, and the algorithms that compute beams from covariances or from channels."""
