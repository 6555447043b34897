"""What one channel's count and a joint one share: samples in, and scores and tones out."""
