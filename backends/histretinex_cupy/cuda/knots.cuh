// The regions' tone curves, and the brightnesses at which they are tabulated.

// `method.regions.GlobalCurve`
struct GlobalCurve {
    View<float> GLOBALCURVE_FIELDS;
};

// `method.regions.RegionCurves`
struct RegionCurves {
    View<float> REGIONCURVES_FIELDS;
};

// `method.regions.knot_at`
__device__ inline float knot_at(float above, float scale) {
    const float root = sqrtf(sqrtf(above * scale + TOE));
    return fminf(fmaxf((root - FIRST) * STRETCH, 0.0f), KNOTS - 1);
}
