// The end of `method.cleaner.apply_cleaned`: correct the pixels by the network's output, and tone them.

// `method.cleaner.smoothing_share`
__device__ inline float smoothing_share(float output) {
    return 0.5f + __fdividef(0.5f * output, HALF_SHARE + fabsf(output));
}

// `out` holds the rows from `first_row` on, as in `apply_local`.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    apply_cleaned(View<Sample> pixels, float white, float to_share, int first_row, int above,
                  int below, GlobalCurve knots, RegionCurves lines, RenderSettings finish, Cleaning cleaning,
                  View<Features> workspace, View<Output> out) {
    const FrameBlock block(out.size[0]);
    const int frame = block.frame, top = first_row / 2;
    const Picture<Sample> picture = pixels[frame];
    const Picture<Output> target = out[frame];
    const ToneMapping tone = {knots, lines, finish, target, frame, above, below, white};
    const FeatureMap outputs(workspace[frame], OUTPUT_START, PERIOD / 2);
    const float scale = cleaning.scale(frame), amount = cleaning.amount(frame) / scale;
    const float end = cleaning.end(frame), fade = cleaning.fade(frame);

    const int rows = (first_row + target.height + 1) / 2 - top;
    block.for_each_place(rows, (target.width + 1) / 2, [&](int y, int x) {
        const Cell cell(picture, top + y, x, to_share, scale);
        const Features output = outputs(top + y, x);
        const float for_luma = smoothing_share(output[6]), for_chroma = smoothing_share(output[7]);
#pragma unroll
        for (int k = 0; k < 4; ++k) {
            const int row = 2 * (top + y) + k / 2 - first_row, column = 2 * x + k % 2;
            if (row < 0 || row >= target.height || column >= target.width) continue;
            const Colour shift = {output[k], output[4], output[5]}, own = cell.planes[k];
            const Colour change = shift.times(1 / STEPS, COLOURS == 1 ? 0 : 1 / STEPS) -
                                  (own - cell.mean).times(for_luma, for_chroma);
            const float part = amount * fminf(fmaxf((end - own[LUMA]) * fade, 0.0f), 1.0f);
            float cleaned[3];
#pragma unroll
            for (int c = 0; c < 3; ++c) {
                const float step = to_rgb(change)[c];
                cleaned[c] = cell.pixels[k][c] * to_share + part * (step * (2 * cell.roots[k][c] + step));
            }
            tone.write(split(cleaned), cell.pixels[k], row, column);
            cell.pixels[k].copy_alpha(target, row, column);
        }
    });
}
