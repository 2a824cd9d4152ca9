"""HistRetinex in the Array API; see docs/method.md. Every array has the batch axis first.

The paper
    `span` and `priors` count the histograms, `solver` splits them by `model` into illumination and
    reflectance, `relight` and `matching` give the tone curve, and `curve` applies it. `tone` runs
    those steps in order.
Exposure
    `exposure` chooses how far to brighten, `surround` and `floor` find what must stay dark or be
    left out, `ranks` reads quantiles, and `temporal` keeps the choice steady in a sequence.
Local tone
    `thumbnail` averages a frame down, `regions` fits a curve to each part, and `local` applies it.
Denoising
    `noise` measures it, `denoise` is the edge-avoiding filter, `cleaner` and `unet` the learned
    one. `temporal_denoise` averages frames, which `flow` aligns, with the help of `grids`.
    `cell_blending` defines two primitives that only older programs call.

`ops` and `formulas` hold what all four groups share with the backends.
"""
