"""Following lines from frame to frame.

Places are in bins, from 0 up to the frame's length for IQ and to half of it for real samples.
Time is in looks: a look is a frame's length of new samples, so a frame that overlaps is worth
less than one. Powers are whitened, so that noise averages 1, and evidence is in nats.
"""
