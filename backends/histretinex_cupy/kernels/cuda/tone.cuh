// `method.local.apply_tone`: scale denoised pixels by their regions' curves, and correct colour.

// `method.regions.interpolation_weights`, for one pixel.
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

// `method.regions.interpolate_curves`, for one of the two tables, which are contiguous.
__device__ inline float blend(const View<float>& table, int frame, Interpolation y, Interpolation x,
                              int k) {
    const float* const corner = &table(frame) + (y.first * SIDE + x.first) * (KNOTS - 1) + k;
    const auto down = [&](int column) {
        return mix(corner[column * (KNOTS - 1)], corner[(SIDE + column) * (KNOTS - 1)], y.onward);
    };
    return mix(down(0), down(1), x.onward);
}

// One frame's tables, and its rows to write. The whole frame has so many more `above` and `below`.
struct ToneMapping {
    const GlobalCurve& curve;
    const RegionCurves& regions;
    const RenderSettings& render;
    const Picture<Sample>& target;
    int frame, above, below;
    float white;

    // `colour` is the denoised `pixel`, in shares of white.
    __device__ void write(Colour colour, const Pixel& pixel, int y, int x) const {
        const float value = fmaxf(to_rgb(colour).largest(), TINY);
        const float lit = above_floor(value, curve.floor(frame));
        const int k = (int)fminf(knot_position(lit, curve.scale(frame)), KNOTS - 2);
        const Interpolation row(above + y, above + target.height + below), column(x, target.width);
        const float gain = local_gain(value, lit, blend(regions.slope, frame, row, column, k),
                                      blend(regions.offset, frame, row, column, k));
        if (COLOURS == 3) colour = correct_colour(colour, gain, render.of(frame));
#pragma unroll
        for (int c = 0; c < COLOURS; ++c) {
            const float after = apply_gain(to_rgb(colour)[c], gain, white);
            store(mix(pixel[c], after, render.strength(frame)), white, target(y, x, c));
        }
        pixel.copy_alpha(target, y, x);
    }
};
