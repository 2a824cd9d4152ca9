// `method.denoise.denoise`: the filter, and then the curve.

// `out` holds the rows from `first_row` on. It must not overlap `pixels`.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    denoise(View<Sample> pixels, float white, int first_row, Gains gains, DenoiseSettings plan,
            View<Sample> out) {
    const FrameBlock block(out.size[0]);
    const int frame = block.frame;
    const Picture<Sample> target = out[frame];
    const auto level = [&](const Pixel& pixel) {
        return segment_at(gains, frame, pixel.brightness(white));
    };
    const auto gain_of = [&](const Colour& rgb) {
        return gain_at(gains, frame, fminf(fmaxf(rgb.largest(), 0.0f), white));
    };
    const auto brighten = [&](const Colour& colour, const Pixel& pixel, int y, int x) {
        const Colour rgb = to_rgb(desaturate(colour, gain_of(to_rgb(colour)), plan.easing(frame)));
        const float gain = gain_of(rgb);
#pragma unroll
        for (int c = 0; c < COLOURS; ++c) store(fmaxf(rgb[c], 0.0f) * gain, white, target(y, x, c));
        pixel.copy_alpha(target, y, x);
    };
    smooth(block, pixels[frame], first_row, target, plan.luma_noise(frame),
           plan.chroma_noise(frame), plan.caution, level, brighten);
}
