// `method.local.apply_local`: smooth the pixels, scale them by their regions' curves, mend colour.

// `method.local.Finish`
struct Finish {
    View<float> luma_noise, chroma_noise, caution, warm_cast, purple_cast, fading, faint, strength;

    // `method.local.recolour`
    __device__ Colour recolour(int frame, const Colour& colour, float gain) const {
        const float share = 1 - __fdividef(1, gain), weak = faint(frame);
        const float warm = colour.warm - warm_cast(frame) * (share * colour.luma);
        const float purple = colour.purple - purple_cast(frame) * (share * colour.luma);
        const float doubt = __fdividef(weak, warm * warm + purple * purple + weak + TINY);
        const float kept = (1 - share * fading(frame)) * (1 - share * doubt);
        return {colour.luma, warm * kept, purple * kept};
    }
};

// `method.regions.between`, for one pixel.
struct Between {
    int first;
    float onward;

    __device__ Between(int pixel, int size) {
        const float middle = (pixel + 0.5f) * ((float)SIDE / size) - 0.5f;
        const float place = fminf(fmaxf(middle, 0.0f), SIDE - 1);
        first = (int)fminf(place, SIDE - 2);
        onward = place - first;
    }
};

// `method.regions.read_lines`, for one of the two tables, which are contiguous.
__device__ inline float blend(const View<float>& table, int frame, Between y, Between x, int k) {
    const float* const corner = &table(frame) + (y.first * SIDE + x.first) * (KNOTS - 1) + k;
    const auto down = [&](int column) {
        const float upper = corner[column * (KNOTS - 1)];
        return fmaf(y.onward, corner[(SIDE + column) * (KNOTS - 1)] - upper, upper);
    };
    const float left = down(0);
    return fmaf(x.onward, down(1) - left, left);
}

// `out` holds the rows from `first_row` on, and must not overlap `pixels`. The whole frames have
// so many more rows `above` and `below` it.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    apply_local(View<Sample> pixels, float white, int first_row, int above, int below, Knots knots,
                Lines lines, Finish finish, View<Sample> out) {
    const Share share(out.size[0]);
    const int frame = share.frame;
    const Picture<Sample> target = out[frame];
    const float scale = knots.scale(frame), to_level = scale * (TOP / white);
    const auto level = [&](const Pixel& pixel) {
        return (int)fminf(pixel.brightness(white) * to_level, TOP);
    };
    const auto relight = [&](Colour colour, const Pixel& pixel, int y, int x) {
        colour = colour.times(1 / white, 1 / white);
        const float value = fmaxf(colour.most(), TINY), lit = fmaxf(value - knots.floor(frame), 0.0f);
        const int k = (int)fminf(knot_at(lit, scale), KNOTS - 2);
        const Between row(above + y, above + target.height + below), column(x, target.width);
        const float raised = blend(lines.slope, frame, row, column, k) * lit +
                             blend(lines.offset, frame, row, column, k);
        const float gain = fmaxf(__fdividef(raised, value), 1.0f);
        if (COLOURS == 3) colour = finish.recolour(frame, colour, gain);
#pragma unroll
        for (int c = 0; c < COLOURS; ++c) {
            const float after = fminf(fmaxf(colour.channel(c), 0.0f) * gain, 1.0f) * white;
            store(pixel[c] + finish.strength(frame) * (after - pixel[c]), white, target(y, x, c));
        }
    };
    smooth(share, pixels[frame], first_row, target, finish.luma_noise(frame) * white,
           finish.chroma_noise(frame) * white, finish.caution, level, relight);
}
