// `method.denoise.denoise`: the filter, and then the curve.

// `method.denoise.Plan`
struct Plan {
    View<float> PLAN_FIELDS;
};

// `method.denoise._brighten`, up to the last gain.
__device__ inline Colour ease(const Colour& colour, float gain, float easing) {
    const float kept = 1 / (1 + easing * fmaxf(gain - EASED_FROM, 0.0f));
    const float vivid = colour.warm * colour.warm + colour.purple * colour.purple;
    return colour.times(1,
                        kept + (1 - kept) * (vivid / (vivid + colour.luma * colour.luma + TINY)));
}

// `out` holds the rows from `first_row` on. It must not overlap `pixels`.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    denoise(View<Sample> pixels, float white, int first_row, Gains gains, Plan plan,
            View<Sample> out) {
    const FrameBlock block(out.size[0]);
    const int frame = block.frame;
    const Picture<Sample> target = out[frame];
    const auto level = [&](const Pixel& pixel) {
        return gains.segment(frame, pixel.brightness(white));
    };
    const auto brighten = [&](Colour colour, const Pixel&, int y, int x) {
        colour = ease(colour, gains.at(frame, colour.brightness(white)), plan.easing(frame));
        const float gain = gains.at(frame, colour.brightness(white));
#pragma unroll
        for (int c = 0; c < COLOURS; ++c) {
            store(fmaxf(colour.channel(c), 0.0f) * gain, white, target(y, x, c));
        }
    };
    smooth(block, pixels[frame], first_row, target, plan.luma_noise(frame),
           plan.chroma_noise(frame), plan.caution, level, brighten);
}
