// The end of `method.cleaner.clean`: correct the pixels by the network's output.

// Calls write(colours, pixel, y, x) for `height` rows from `first_row` on, which y counts from.
template <typename Write>
__device__ void correct(const FrameBlock& block, const Picture<Sample>& picture, float to_share,
                        int first_row, int height, const Cleaning& cleaning,
                        const View<Features>& workspace, Write write) {
    const int frame = block.frame, top = first_row / 2, width = picture.width;
    const FeatureMap outputs(workspace[frame], OUTPUT_START, PERIOD / 2);
    const Cleaning::Frame settings = cleaning.of(frame);

    const int rows = (first_row + height + 1) / 2 - top;
    block.for_each_place(rows, (width + 1) / 2, [&](int y, int x) {
        const Cell cell(picture, top + y, x, to_share, settings.scale);
        const Features output = outputs(top + y, x);
        const float for_luma = smoothing_share(output[6]), for_chroma = smoothing_share(output[7]);
#pragma unroll
        for (int k = 0; k < 4; ++k) {
            const int row = 2 * (top + y) + k / 2 - first_row, column = 2 * x + k % 2;
            if (row < 0 || row >= height || column >= width) continue;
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
            write(cleaned, pixel, row, column);
        }
    });
}

extern "C" __global__ void __launch_bounds__(THREADS, 2)
    clean(View<Sample> pixels, float to_share, int first_row, Cleaning cleaning,
          View<Features> workspace, View<float> out) {
    const FrameBlock block(out.size[0]);
    const Picture<float> target = out[block.frame];
    const auto write = [&](const float* colours, const Pixel&, int y, int x) {
#pragma unroll
        for (int c = 0; c < COLOURS; ++c) target(y, x, c) = colours[c];
    };
    correct(block, pixels[block.frame], to_share, first_row, target.height, cleaning, workspace, write);
}

// `clean` and `apply_tone` in one, which saves writing and reading 12 bytes a pixel.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    apply_cleaned(View<Sample> pixels, float white, float to_share, int first_row, int above,
                  int below, GlobalCurve curve, RegionCurves regions, RenderSettings render,
                  Cleaning cleaning, View<Features> workspace, View<Sample> out) {
    const FrameBlock block(out.size[0]);
    const int frame = block.frame;
    const Picture<Sample> target = out[frame];
    const ToneMapping tone = {curve, regions, render, target, frame, above, below, white};
    const auto write = [&](const float* colours, const Pixel& pixel, int y, int x) {
        tone.write(split(colours), pixel, y, x);
    };
    correct(block, pixels[frame], to_share, first_row, target.height, cleaning, workspace, write);
}
