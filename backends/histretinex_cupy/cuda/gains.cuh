// `method.curve.Gains`
struct Gains {
    View<float> GAINS_FIELDS;

    __device__ int segment(int frame, float value) const {
        return (int)fminf(value * scale(frame), TOP);
    }

    __device__ float at(int frame, float value) const {
        const int k = segment(frame, value);
        return slope(frame, k) + __fdividef(offset(frame, k), fmaxf(value, TINY));
    }
};
