// The regions' tone curves, and the brightnesses at which they are tabulated.

// `method.regions.Knots`
struct Knots {
    View<float> KNOTS_FIELDS;
};

// `method.regions.Lines`
struct Lines {
    View<float> LINES_FIELDS;
};

// `method.regions.knot_at`
__device__ inline float knot_at(float above, float scale) {
    const float root = sqrtf(sqrtf(above * scale + TOE));
    return fminf(fmaxf((root - FIRST) * STRETCH, 0.0f), KNOTS - 1);
}
