// `method.curve.apply`: scale the colours by curve(V) / V.

// `method.curve.Gains`
struct Gains {
    View<float> scale, slope, offset;

    __device__ int segment(int frame, float value) const {
        return (int)fminf(value * scale(frame), TOP);
    }

    __device__ float at(int frame, float value) const {
        const int k = segment(frame, value);
        return slope(frame, k) + offset(frame, k) / fmaxf(value, TINY);
    }
};

// `out` may be `pixels`: a thread reads all of its pixel before it writes any of it.
extern "C" __global__ void __launch_bounds__(THREADS)
    apply(View<Sample> pixels, float white, Gains gains, View<Sample> out) {
    const int channels = pixels.size[3];
    for_each_place(pixels.size[0], pixels.size[1], pixels.size[2], [&](int frame, int y, int x) {
        const Pixel pixel(pixels, frame, y, x);
        const float gain = gains.at(frame, pixel.brightness(white));
#pragma unroll
        for (int c = 0; c < 3; ++c) {
            if (c == 0 || channels >= 3)
                store(widen(pixel.samples[c]) * gain, white, out(frame, y, x, c));
        }
        if (channels % 2 == 0) out(frame, y, x, channels - 1) = pixel.samples[3];
    });
}
