// What `regions.cu` and `local.cu` share.

// `method.regions.Knots`
struct Knots {
    View<float> floor, scale, levels, gains;
};

// `method.regions.Lines`
struct Lines {
    View<float> slope, offset;
};

// `method.regions.knot_at`
__device__ inline float knot_at(float above, float scale) {
    const float root = sqrtf(sqrtf(above * scale + TOE));
    return fminf(fmaxf((root - FIRST) * STRETCH, 0.0f), KNOTS - 1);
}
