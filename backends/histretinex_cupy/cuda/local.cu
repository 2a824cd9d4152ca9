// `method.local.apply_local`: smooth the pixels with the filter, and tone them.

// `out` holds the rows from `first_row` on, and must not overlap `pixels`. The whole frames have
// so many more rows `above` and `below` it.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    apply_local(View<Sample> pixels, float white, int first_row, int above, int below, GlobalCurve knots,
                RegionCurves lines, RenderSettings finish, View<Output> out) {
    const FrameBlock block(out.size[0]);
    const int frame = block.frame;
    const Picture<Output> target = out[frame];
    const ToneMapping tone = {knots, lines, finish, target, frame, above, below, white};
    const float to_level = knots.scale(frame) * (TOP / white);
    const auto level = [&](const Pixel& pixel) {
        return (int)fminf(pixel.brightness(white) * to_level, TOP);
    };
    const auto write = [&](const Colour& colour, const Pixel& pixel, int y, int x) {
        tone.write(colour.times(1 / white, 1 / white), pixel, y, x);
    };
    smooth(block, pixels[frame], first_row, target, finish.luma_noise(frame) * white,
           finish.chroma_noise(frame) * white, finish.caution, level, write);
}
