"""The best policy, by simulation or by whichever method applies."""
