"""The default front end: recordings in, tables by frequency out, from windows of one duration.

``stretches`` finds where a recording is unbroken, ``window_rule`` chooses the window and piece,
``placement`` lays windows on the stretches, and ``transform`` gives their Fourier transforms.
``power`` and ``coherency`` make tables of those, and ``blur`` says if they need a longer window.
"""
