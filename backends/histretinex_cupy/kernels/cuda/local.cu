// `method.local.apply_local`: smooth the pixels with the filter, and tone them.

// `out` holds the rows from `first_row` on, and must not overlap `pixels`. The whole frames have
// so many more rows `above` and `below` it.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    apply_local(View<Sample> pixels, float white, int first_row, int above, int below,
                GlobalCurve curve, RegionCurves regions, RenderSettings render, View<Output> out) {
    const FrameBlock block(out.size[0]);
    const int frame = block.frame;
    const Picture<Output> target = out[frame];
    const ToneMapping tone = {curve, regions, render, target, frame, above, below, white};
    const float to_level = curve.scale(frame) * (TOP / white);
    const auto level = [&](const Pixel& pixel) {
        return (int)fminf(pixel.brightness(white) * to_level, TOP);
    };
    const auto write = [&](const Colour& colour, const Pixel& pixel, int y, int x) {
        tone.write(colour.times(1 / white, 1 / white), pixel, y, x);
    };
    smooth(block, pixels[frame], first_row, target, render.luma_noise(frame) * white,
           render.chroma_noise(frame) * white, render.caution, level, write);
}
