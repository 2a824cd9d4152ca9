// `method.local.apply_tone`: scale denoised pixels by their regions' curves, and correct colour.

// `method.local.RenderSettings`
struct RenderSettings {
    View<float> RENDERSETTINGS_FIELDS;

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
struct Interpolation {
    int first;
    float onward;

    __device__ Interpolation(int pixel, int size) {
        const float middle = (pixel + 0.5f) * ((float)SIDE / size) - 0.5f;
        const float place = fminf(fmaxf(middle, 0.0f), SIDE - 1);
        first = (int)fminf(place, SIDE - 2);
        onward = place - first;
    }
};

// `method.regions.read_lines`, for one of the two tables, which are contiguous.
__device__ inline float blend(const View<float>& table, int frame, Interpolation y, Interpolation x, int k) {
    const float* const corner = &table(frame) + (y.first * SIDE + x.first) * (KNOTS - 1) + k;
    const auto down = [&](int column) {
        const float upper = corner[column * (KNOTS - 1)];
        return fmaf(y.onward, corner[(SIDE + column) * (KNOTS - 1)] - upper, upper);
    };
    const float left = down(0);
    return fmaf(x.onward, down(1) - left, left);
}

// One frame's tables, and its rows to write. The whole frame has so many more `above` and `below`.
struct ToneMapping {
    const GlobalCurve& knots;
    const RegionCurves& lines;
    const RenderSettings& finish;
    const Picture<Output>& target;
    int frame, above, below;
    float white;

    // `colour` is the denoised `pixel`, in shares of white.
    __device__ void write(Colour colour, const Pixel& pixel, int y, int x) const {
        const float value = fmaxf(colour.most(), TINY), lit = fmaxf(value - knots.floor(frame), 0.0f);
        const int k = (int)fminf(knot_at(lit, knots.scale(frame)), KNOTS - 2);
        const Interpolation row(above + y, above + target.height + below), column(x, target.width);
        const float raised = blend(lines.slope, frame, row, column, k) * lit +
                             blend(lines.offset, frame, row, column, k);
        const float gain = fmaxf(__fdividef(raised, value), 1.0f);
        if (COLOURS == 3) colour = finish.recolour(frame, colour, gain);
#pragma unroll
        for (int c = 0; c < COLOURS; ++c) {
            const float after = fminf(fmaxf(colour.channel(c), 0.0f) * gain, 1.0f) * white;
            store(pixel[c] + finish.strength(frame) * (after - pixel[c]), white, target(y, x, c));
        }
    }
};
