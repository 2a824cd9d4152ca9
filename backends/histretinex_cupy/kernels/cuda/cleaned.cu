// The end of `method.cleaner.apply_cleaned`: correct the pixels by the network's output, and tone them.

// `out` holds the rows from `first_row` on, as in `apply_local`.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    apply_cleaned(View<Sample> pixels, float white, float to_share, int first_row, int above,
                  int below, GlobalCurve curve, RegionCurves regions, RenderSettings render,
                  Cleaning cleaning, View<Features> workspace, View<Output> out) {
    const FrameBlock block(out.size[0]);
    const int frame = block.frame, top = first_row / 2;
    const Picture<Sample> picture = pixels[frame];
    const Picture<Output> target = out[frame];
    const ToneMapping tone = {curve, regions, render, target, frame, above, below, white};
    const FeatureMap outputs(workspace[frame], OUTPUT_START, PERIOD / 2);
    const Cleaning::Frame settings = cleaning.of(frame);

    const int rows = (first_row + target.height + 1) / 2 - top;
    block.for_each_place(rows, (target.width + 1) / 2, [&](int y, int x) {
        const Cell cell(picture, top + y, x, to_share, settings.scale);
        const Features output = outputs(top + y, x);
        const float for_luma = smoothing_share(output[6]), for_chroma = smoothing_share(output[7]);
#pragma unroll
        for (int k = 0; k < 4; ++k) {
            const int row = 2 * (top + y) + k / 2 - first_row, column = 2 * x + k % 2;
            if (row < 0 || row >= target.height || column >= target.width) continue;
            const Pixel& pixel = cell.pixels[k];
            const Colour& own = cell.planes[k];
            const auto chroma = [&](int c) {
                return COLOURS == 1 ? 0 : root_change(output[3 + c], for_chroma, own[c], cell.mean[c]);
            };
            const float luma = root_change(output[k], for_luma, own[LUMA], cell.mean[LUMA]);
            const Colour change = to_rgb(Colour{luma, chroma(WARM), chroma(PURPLE)});
            const float share = correction_share(own[LUMA], settings);
            float cleaned[3];
#pragma unroll
            for (int c = 0; c < 3; ++c)
                cleaned[c] = corrected(pixel[c] * to_share, cell.roots[k][c], change[c], share);
            tone.write(split(cleaned), pixel, row, column);
            pixel.copy_alpha(target, row, column);
        }
    });
}
