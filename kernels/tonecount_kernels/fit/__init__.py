"""The maximum-likelihood fit of tones to one channel's frame."""
