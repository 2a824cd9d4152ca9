// `method.curve.segment_at` and `gain_at`.

__device__ inline int segment_at(const Gains& gains, int frame, float value) {
    return (int)fminf(value * gains.scale(frame), TOP);
}

__device__ inline float gain_at(const Gains& gains, int frame, float value) {
    const int k = segment_at(gains, frame, value);
    return gains.slope(frame, k) + __fdividef(gains.offset(frame, k), fmaxf(value, TINY));
}
