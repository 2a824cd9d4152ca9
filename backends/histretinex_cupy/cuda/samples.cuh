// Reading and writing the samples of a pixel. SAMPLE is defined on the compiler's command line.

typedef unsigned char uint8;
typedef unsigned short uint16;
typedef float float32;
typedef double float64;
struct float16 {
    uint16 bits;
};
typedef SAMPLE Sample;

// A sample's value: a float, unless it needs a double.
__device__ inline float widen(uint8 sample) { return sample; }
__device__ inline float widen(uint16 sample) { return sample; }
__device__ inline float widen(float32 sample) { return sample; }
__device__ inline double widen(float64 sample) { return sample; }
__device__ inline float widen(float16 sample) {
    const unsigned size = sample.bits & 0x7fffu;
    const float value = size < 0x0400u   ? size * 0x1p-24f  // subnormal
                        : size < 0x7c00u ? __uint_as_float((size << 13) + (112u << 23))
                                         : __uint_as_float((size << 13) | (255u << 23));
    return sample.bits >> 15 ? -value : value;
}

// Stores a value of 0 or more. Integers round half up, and float16 to even.
__device__ inline void narrow(float value, uint8& sample) { sample = (uint8)(value + 0.5f); }
__device__ inline void narrow(float value, uint16& sample) { sample = (uint16)(value + 0.5f); }
__device__ inline void narrow(float value, float32& sample) { sample = value; }
__device__ inline void narrow(double value, float64& sample) { sample = value; }
__device__ inline void narrow(float value, float16& sample) {
    const unsigned bits = __float_as_uint(value);
    const unsigned normal = (bits - (112u << 23) + 0x0fffu + (bits >> 13 & 1u)) >> 13;
    sample.bits = value < 0x1p-14f   ? (unsigned)rintf(value * 0x1p24f)
                  : normal < 0x7c00u ? normal
                                     : 0x7c00u;
}

// `method.curve.store`
template <typename Real>
__device__ void store(Real colour, float white, Sample& sample) {
    narrow(colour < white ? colour : (Real)white, sample);
}

// One pixel, held in registers: the loops over its channels are unrolled.
struct Pixel {
    Sample samples[4];  // grey is repeated three times; the last is alpha, or grey or blue again

    __device__ Pixel(const View<Sample>& pixels, int frame, int y, int x) {
        const int channels = pixels.size[3];
        samples[0] = pixels(frame, y, x, 0);
        samples[1] = channels < 3 ? samples[0] : pixels(frame, y, x, 1);
        samples[2] = channels < 3 ? samples[0] : pixels(frame, y, x, 2);
        samples[3] = channels % 2 ? samples[2] : pixels(frame, y, x, channels - 1);
    }

    __device__ float operator[](int channel) const { return (float)widen(samples[channel]); }

    // `method.priors.brightness`
    __device__ float brightness(float white) const {
        const float value = fmaxf(fmaxf((*this)[0], (*this)[1]), (*this)[2]);
        return value > 0 ? fminf(value, white) : 0.0f;
    }

    __device__ bool within(float limit) const {
        bool valid = true;
#pragma unroll
        for (int c = 0; c < 4; ++c) valid &= (*this)[c] >= 0 && (*this)[c] <= limit;
        return valid;
    }
};
