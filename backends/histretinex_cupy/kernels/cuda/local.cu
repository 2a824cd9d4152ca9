// The photo look with the edge-avoiding filter.

// Calls write(colour in shares of white, pixel, y, x) for the rows of `target`.
template <typename Target, typename Write>
__device__ void filter(const FrameBlock& block, const View<Sample>& pixels, float white,
                       int first_row, const GlobalCurve& curve, const RenderSettings& render,
                       const Picture<Target>& target, Write write) {
    const int frame = block.frame;
    const float to_level = curve.scale(frame) * (TOP / white);
    const auto level = [&](const Pixel& pixel) {
        return (int)fminf(pixel.brightness(white) * to_level, TOP);
    };
    const auto write_shares = [&](const Colour& colour, const Pixel& pixel, int y, int x) {
        write(colour.times(1 / white, 1 / white), pixel, y, x);
    };
    smooth(block, pixels[frame], first_row, target, render.luma_noise(frame) * white,
           render.chroma_noise(frame) * white, render.caution, level, write_shares);
}

// `method.local.apply_local`. `out` holds the rows from `first_row` on, and must not overlap
// `pixels`. The whole frames have so many more rows `above` and `below` it.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    apply_local(View<Sample> pixels, float white, int first_row, int above, int below,
                GlobalCurve curve, RegionCurves regions, RenderSettings render, View<Sample> out) {
    const FrameBlock block(out.size[0]);
    const int frame = block.frame;
    const Picture<Sample> target = out[frame];
    const ToneMapping tone = {curve, regions, render, target, frame, above, below, white};
    const auto write = [&](const Colour& colour, const Pixel& pixel, int y, int x) {
        tone.write(colour, pixel, y, x);
    };
    filter(block, pixels, white, first_row, curve, render, target, write);
}

// `method.temporal_denoise.filter_colours`
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    filter_colours(View<Sample> pixels, float white, int first_row, GlobalCurve curve,
                   RenderSettings render, View<float> out) {
    const FrameBlock block(out.size[0]);
    const Picture<float> target = out[block.frame];
    const auto write = [&](const Colour& colour, const Pixel&, int y, int x) {
#pragma unroll
        for (int c = 0; c < COLOURS; ++c) target(y, x, c) = to_rgb(colour)[c];
    };
    filter(block, pixels, white, first_row, curve, render, target, write);
}
